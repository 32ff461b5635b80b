"""A map of a grid: which settings were tried, and what each cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from cuttlefish_dask.reporting.plot import NotebookFigure, literal
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.tuning.grids.grid import Grid
from cuttlefish_dask.tuning.grids.space import Axis, Space

#: The most labels along one side.
LABELS = 36


def draw_grid(summaries: list[Summary], grid: Grid) -> Figure:
    """Of the tuner that has spent the most on this grid."""
    if not isinstance(grid, Grid):
        raise TypeError(f"plot() takes what grid() returned, not {type(grid).__name__}")
    ours = [s for s in summaries if any(v.name in grid and v.basis for v in s.variants)]
    if not ours:
        raise ValueError(f"there is nothing to plot: no tuner here has measured {grid!r}")
    summary, space = max(ours, key=lambda s: (s.seconds, s.rounds)), grid.space
    # The first axes run down and the others across, split so that the map is nearly square.
    split = min(
        range(len(space.shape)),
        key=lambda at: abs(math.log(math.prod(space.shape[:at]) ** 2 / len(space.valid))),
    )
    height = math.prod(space.shape[:split])
    figure = NotebookFigure(figsize=(9, min(2.6 + 0.3 * height, 9)), layout="constrained")
    axes = figure.add_subplot()
    _cells(axes, summary, space, height)
    _side(space.axes[:split], axes.set_yticks, axes.set_ylabel, axes.axhline)
    _side(space.axes[split:], axes.set_xticks, axes.set_xlabel, axes.axvline)
    axes.tick_params(labelsize=8, length=0)
    axes.tick_params("x", labelrotation=90)
    return figure


def _cells(axes: Axes, summary: Summary, space: Space, height: int) -> None:
    valid = np.frombuffer(space.valid, np.uint8).reshape(height, -1)
    cells = np.argwhere(valid)
    place = {
        v.name: cells[n] for v in summary.variants if (n := space.numbers.get(v.name)) is not None
    }
    tried = [v for v in summary.variants if v.name in place and v.basis in ("measured", "probed")]
    best = summary.leader if summary.leader in tried else min(tried, key=lambda v: v.expected)
    is_timed = summary.timed and min(v.expected for v in tried) > 0
    values = np.full(valid.shape, np.nan)
    for variant in tried:
        values[tuple(place[variant.name])] = variant.expected / (best.expected if is_timed else -1)
    axes.imshow(valid, cmap=ListedColormap(["white", "#e4e4e4"]), vmin=0, vmax=1, aspect="auto")
    norm = LogNorm(np.nanmin(values), max(np.nanmax(values), 2)) if is_timed else Normalize()
    image = axes.imshow(values, "viridis_r" if is_timed else "viridis", norm, aspect="auto")
    bar = axes.figure.colorbar(image, label="times the leader's cost" if is_timed else "reward")
    if is_timed:
        ticks = np.geomspace(1, max(np.nanmax(values), 2), 5)
        bar.set_ticks(ticks.tolist(), labels=[f"{tick:.3g}" for tick in ticks])
        bar.minorticks_off()
    marks = (
        ("reference", "o", [summary.reference]),
        ("leader", "*", [best]),
        ("set aside", "X", [v for v in summary.variants if v.is_set_aside]),
    )
    for label, marker, variants in marks:
        if at := [place[v.name] for v in variants if v and v.name in place]:
            rows, columns = np.array(at).T
            axes.scatter(columns, rows, 90, "white", marker=marker, edgecolors="black", label=label)
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
    title = f"{summary.title[:40]}: {len(tried):,} of {len(cells):,} settings tried (grey: not)"
    axes.set_title(f"{literal(title, 99)}\n{literal(best.name, 80)}", loc="left", fontsize=10)


def _side(
    sides: Sequence[Axis],
    set_ticks: Callable[..., object],
    set_label: Callable[..., object],
    line: Callable[..., object],
) -> None:
    labels = [", ".join(parts) for parts in product(*(axis.labels for axis in sides))]
    step = math.ceil(len(labels) / LABELS)
    set_ticks(range(0, len(labels), step), [literal(label, 30) for label in labels[::step]])
    set_label(literal(", ".join(axis.key for axis in sides), 80))
    if sides[1:] and len(sides[0].labels) <= LABELS:
        inner = len(labels) // len(sides[0].labels)
        for edge in range(inner, len(labels), inner):
            line(edge - 0.5, color="white", linewidth=2)
