"""A report as a matplotlib figure. It bypasses pyplot, and so touches no global state."""

from __future__ import annotations

import io
import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cuttlefish_dask.reporting import wording
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.reporting.timeline import colour, shares, winners

SHOWN = 6


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook even if pyplot has never been imported there."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draw(summaries: list[Summary]) -> Figure:
    summaries = summaries[:SHOWN]
    columns = 3 if any(summary.key.features for summary in summaries) else 2
    heights = [max(2.6, 0.9 + 0.2 * len(summary.variants)) for summary in summaries]
    figure = NotebookFigure(figsize=(4.6 * columns, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(summaries), columns, height_ratios=heights)
    for row, summary in enumerate(summaries):
        _costs(figure.add_subplot(grid[row, 0]), summary)
        _choices(figure.add_subplot(grid[row, 1]), summary)
        if summary.key.features and len(summary.history):
            _winners(figure.add_subplot(grid[row, 2]), summary)
    return figure


def literal(name: str, longest: int = 40) -> str:
    """A name as text: matplotlib would read dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in name[:longest]).replace("$", r"\$")


def _costs(axes: Axes, summary: Summary) -> None:
    shown = [(at, v) for at, v in enumerate(summary.variants) if v.ran]
    costs = [variant.cost for variant in summary.measured]
    scale, unit = (1e3, "milliseconds") if max(costs, default=0) < 1 else (1.0, "seconds")
    scale = scale if summary.timed else -1.0
    for row, (index, variant) in enumerate(shown):
        if math.isnan(variant.cost):
            words = literal(variant.remark or "not measured")
            axes.text(
                0.02, row, words, transform=axes.get_yaxis_transform(), va="center", alpha=0.6
            )
        else:
            error = None if math.isnan(variant.error) else abs(scale) * variant.error
            axes.barh(row, scale * variant.cost, 0.6, xerr=error, color=colour(index))
    for bars in axes.containers:
        if isinstance(bars, BarContainer):
            axes.bar_label(bars, fmt="{:.3g}", padding=3)
    axes.margins(x=0.2)
    axes.set_yticks(range(len(shown)), [literal(variant.label) for _, variant in shown])
    axes.set_ylim(max(len(shown), 2) - 0.5, -0.5)
    axes.set_xlabel(f"estimated {unit} a round" if summary.timed else "reward")
    axes.set_title(literal(summary.title), loc="left")


def _choices(axes: Axes, summary: Summary) -> None:
    edges, share = shares(summary)
    edges = edges * summary.rounds
    bottom = np.zeros(share.shape[1])
    for index, part in enumerate(share):
        axes.bar(edges[:-1], part, np.diff(edges), bottom, align="edge", color=colour(index))
        bottom = bottom + part
    used = {at: v for at, v in enumerate(summary.variants) if v.tally.rounds}
    if used:
        patches = [Patch(color=colour(at)) for at in used]
        labels = [literal(variant.label) for variant in used.values()]
        axes.legend(patches, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if len(used) <= 1 or not share.size:
        words = textwrap.fill(literal(wording.verdict(summary), 200), 32)
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.9}
        axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", bbox=box)
    axes.set(xlabel="round", ylabel="share", xlim=(0, max(summary.rounds, 1)), ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.set_title("choice over time", loc="left")


def _winners(axes: Axes, summary: Summary) -> None:
    """The contexts seen, along the two features that best tell the winners apart."""
    contexts, best, telling = winners(summary)
    for winner in np.unique(best):
        points = contexts[best == winner]
        height = points[:, telling[1]] if len(telling) > 1 else np.full(len(points), winner)
        axes.scatter(points[:, telling[0]], height, s=14, color=colour(winner))
    axes.set_xlabel(f"feature {telling[0]}")
    if len(telling) > 1:
        axes.set_ylabel(f"feature {telling[1]}")
    else:
        axes.set_yticks(range(len(summary.variants)), [literal(v.label) for v in summary.variants])
        axes.set_ylim(len(summary.variants) - 0.5, -0.5)
    axes.set_title("where each variant wins", loc="left")
