"""The report that ``cf.report()`` returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from cuttlefish_dask.reporting import html, wording
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.statistics import encoding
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
}


class Report:
    """What tuners had learned at one moment, the most recently used first."""

    def __init__(self, pictures: Iterable[Picture], if_empty: str = EMPTY) -> None:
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

    def plot(self) -> Figure:
        """A matplotlib Figure of costs, of the choice over time, and of where each variant wins."""
        try:
            from cuttlefish_dask.reporting.plot import draw
        except ImportError as error:
            raise ImportError("plotting needs matplotlib: install the extra [plot]") from error
        if not self._summaries:
            raise ValueError(f"there is nothing to plot. {self._closing}")
        return draw(self._summaries)

    def __len__(self) -> int:
        return len(self._summaries)

    def __repr__(self) -> str:
        terms = "\n".join(f"{term}: {meaning}" for term, meaning in wording.TERMS.items())
        parts = [*map(_text, self._summaries[:SHOWN]), _printable(self._closing)]
        return "\n\n".join(filter(None, [*parts, terms * bool(self._summaries)]))

    def _repr_html_(self) -> str:
        return html.tables(self._summaries[:SHOWN], self._closing)


def untried(name: str, policy: str, variants: Sequence[str]) -> Picture:
    """The picture of a tuner that has had no round."""
    total = encoding.to_bytes(np.zeros((len(variants), encoding.row_length(0))))
    key = name, policy, 0
    return {"key": key, "variants": variants, "total": total, "notes": {}, "history": b""}


def _printable(text: str) -> str:
    """Names are text: none may move a terminal's cursor or forge a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _text(summary: Summary) -> str:
    rows = [wording.cells(summary, variant) for variant in summary.variants if variant.ran]
    table = [tuple(map(_printable, row)) for row in [wording.header(summary)] * bool(rows) + rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [_printable(wording.verdict(summary))]
    for name, *figures, remark in table:
        aligned = map(str.rjust, figures, widths[1:])
        lines.append("  ".join([name.ljust(widths[0]), *aligned, remark]).rstrip())
    heading = _printable(f"{summary.key.name} ({wording.title(summary)})")
    return "\n  ".join([heading, *lines, *map(_printable, wording.footer(summary))])
