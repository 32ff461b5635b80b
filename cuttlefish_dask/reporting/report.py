"""The report that ``cf.report()`` returns."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cuttlefish_dask.reporting import html, overview, wording
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.tuning.grids.grid import Grid
from cuttlefish_dask.tuning.messages import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: Tuners that text and HTML show; a frame has them all.
SHOWN = 30
EMPTY = "Nothing has been learned yet."
COLUMNS = {
    "tuner": str,
    "variant": str,
    "rounds": int,
    "seconds": float,
    "share": float,
    "cost": float,
    "cost_error": float,
    "probes": int,
    "probe_seconds": float,
    "remark": str,
    "policy": str,
    "features": int,
    "label": str,
    "title": str,
    "expected": float,
    "basis": str,
}


class Report:
    """What tuners had learned at one moment, the most recently used first."""

    def __init__(
        self, pictures: Iterable[Picture], if_empty: str = EMPTY, detailed: bool = False
    ) -> None:
        self._detailed = detailed
        self._summaries = [Summary(picture) for picture in pictures]
        hidden = len(self._summaries) - SHOWN
        more = f"{hidden} more tuners are in to_frame()." if hidden > 0 else ""
        self._closing = more if self._summaries else if_empty

    def to_frame(self) -> DataFrame:
        """A pandas DataFrame with a row for each tuner and variant."""
        import pandas as pd

        records = [
            (
                summary.key.name,
                variant.name,
                variant.tally.rounds,
                variant.tally.seconds,
                variant.share,
                variant.cost,
                variant.error,
                variant.tally.probes,
                variant.tally.probe_seconds,
                variant.remark,
                summary.policy,
                summary.key.features,
                variant.label,
                summary.title,
                variant.expected,
                variant.basis,
            )
            for summary in self._summaries
            for variant in summary.variants
        ]
        frame = pd.DataFrame(records, columns=list(COLUMNS)).astype(COLUMNS)
        # A name that was used with several policies, features or sizes has several states.
        # Their work adds up; the other columns describe the one most recently used.
        summed = ("rounds", "seconds", "probes", "probe_seconds")
        rules = {column: "sum" if column in summed else "first" for column in list(COLUMNS)[2:]}
        frame = frame.groupby(["tuner", "variant"], sort=False, as_index=False).agg(rules)
        totals = frame.groupby("tuner")["rounds"].transform("sum")
        return frame.assign(share=frame["rounds"] / totals.clip(lower=1))

    def plot(self, grid: Grid | None = None) -> Figure:
        """A matplotlib Figure of costs, of the choice over time, and of where each variant wins.

        Given a tuner's ``grid``, it is a map of that instead: what was tried, and what it cost.
        """
        try:
            from cuttlefish_dask.reporting.grid_plot import draw_grid
            from cuttlefish_dask.reporting.plot import draw
        except ImportError as error:
            raise ImportError("plotting needs matplotlib: install the extra [plot]") from error
        if not self._summaries:
            raise ValueError(f"there is nothing to plot. {self._closing}")
        return draw(self._summaries) if grid is None else draw_grid(self._summaries, grid)

    def __len__(self) -> int:
        return len(self._summaries)

    def __repr__(self) -> str:
        shown, closing = self._summaries[:SHOWN], _printable(self._closing)
        if not shown:
            return closing
        if self._detailed:
            terms = "\n".join(f"{term}: {meaning}" for term, meaning in wording.TERMS.items())
            return "\n\n".join(filter(None, [*map(_text, shown), closing, terms]))
        lines = _aligned(overview.rows(shown), overview.FIGURES)
        return "\n".join(filter(None, [*lines, closing, overview.KEY]))

    def _repr_html_(self) -> str:
        return (html.tables if self._detailed else html.lines)(
            self._summaries[:SHOWN], self._closing
        )


def untried(name: str, policy: str, variants: Sequence[str]) -> Picture:
    """The picture of a tuner that has had no round."""
    total = encoding.to_bytes(np.zeros((len(variants), encoding.row_length(0))))
    key = name, policy, 0
    return {"key": key, "variants": variants, "total": total, "notes": {}, "history": b""}


def _printable(text: str) -> str:
    """Names are text: none may move a terminal's cursor or forge a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _aligned(rows: Sequence[Sequence[str]], figures: Container[int]) -> list[str]:
    table = [list(map(_printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    pads = [str.rjust if at in figures else str.ljust for at in range(len(widths))]
    return [
        "  ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)).rstrip()
        for row in table
    ]


def _text(summary: Summary) -> str:
    header = wording.header(summary)
    rows = [wording.cells(summary, variant) for variant in summary.variants if variant.ran]
    table = _aligned([header, *rows], range(1, len(header) - 1)) if rows else []
    heading = f"{summary.title} ({wording.subtitle(summary)})"
    lines = heading, wording.verdict(summary), *table, *wording.footer(summary)
    return "\n  ".join(map(_printable, lines))
