"""A report as a matplotlib figure. It bypasses pyplot, and so touches no global state."""

from __future__ import annotations

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.reporting.timeline import colour, shares, winners

SHOWN = 6


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Shows in a notebook even if pyplot has never been imported there."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draw(summaries: list[Summary]) -> Figure:
    summaries = summaries[:SHOWN]
    columns = 3 if any(summary.key.features for summary in summaries) else 2
    heights = [max(2.6, 0.9 + 0.2 * len(summary.variants)) for summary in summaries]
    figure = _Figure(figsize=(4.2 * columns, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(summaries), columns, height_ratios=heights)
    for row, summary in enumerate(summaries):
        _costs(figure.add_subplot(grid[row, 0]), summary)
        _choices(figure.add_subplot(grid[row, 1]), summary)
        if summary.key.features and len(summary.history):
            _winners(figure.add_subplot(grid[row, 2]), summary)
    return figure


def _literal(name: str) -> str:
    """A name as text: matplotlib would read dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in name[:40]).replace("$", r"\$")


def _costs(axes: Axes, summary: Summary) -> None:
    sign = 1 if summary.timed else -1
    for index, variant in enumerate(summary.variants):
        if not math.isnan(variant.cost):
            error = None if math.isnan(variant.error) else variant.error
            face = colour(index) if variant.tally.rounds else "none"
            axes.errorbar(
                sign * variant.cost, index, xerr=error, fmt="o", color=colour(index), mfc=face, ms=8
            )
    costs = [variant.cost for variant in summary.variants if variant.cost > 0]
    if summary.timed and costs and max(costs) > 10 * min(costs):
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=4)
    axes.set_yticks(range(len(summary.variants)), [_literal(v.name) for v in summary.variants])
    axes.set_ylim(len(summary.variants) - 0.5, -0.5)
    axes.grid(axis="y", alpha=0.3)
    axes.set_xlabel("seconds a round (hollow: probed only)" if summary.timed else "reward")
    axes.set_title(_literal(summary.key.name), loc="left")


def _choices(axes: Axes, summary: Summary) -> None:
    edges, share = shares(summary)
    edges = edges * summary.rounds
    bottom = np.zeros(share.shape[1])
    for index, part in enumerate(share):
        axes.bar(edges[:-1], part, np.diff(edges), bottom, align="edge", color=colour(index))
        bottom = bottom + part
    axes.set(xlabel="round", ylabel="share", xlim=(0, max(summary.rounds, 1)), ylim=(0, 1))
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
        axes.set_yticks(range(len(summary.variants)), [_literal(v.name) for v in summary.variants])
    axes.set_title("where each variant wins", loc="left")
