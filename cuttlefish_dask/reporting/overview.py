"""One line for each tuner, for text and HTML alike."""

from __future__ import annotations

import math
from collections import Counter

from cuttlefish_dask.reporting import wording
from cuttlefish_dask.reporting.summary import ELSEWHERE, Summary, duration
from cuttlefish_dask.tuning.messages import PINNED

HEADER = "tuner", "rounds", "choice", "a round", "decided by", "next best", "against the reference"
#: The columns that hold numbers.
FIGURES = (1, 3)
KEY = "~ marks an estimate. cf.report(name) has the details of a tuner that is listed here."
_LONGEST_TITLE = 48
_DECIDED = {"measured": "measurement", "probed": "probes", "guessed": "estimate"}


def rows(summaries: list[Summary]) -> list[tuple[str, ...]]:
    """With the header."""
    states = Counter(summary.key.name for summary in summaries)
    body = [_row(summary, states[summary.key.name] > 1) for summary in summaries]
    return [(*HEADER, "remark" * any(row[-1] for row in body)), *body]


def _row(summary: Summary, has_twin: bool) -> tuple[str, ...]:
    leader, title = summary.leader, summary.title
    if len(title) > _LONGEST_TITLE and title != summary.key.name:
        title = f"{title[:_LONGEST_TITLE].rstrip()}…"
    title += f" ({summary.key.policy})" * has_twin
    faults = (v for v in summary.variants if v.remark.startswith(("set aside", "on trial")))
    remarks = [f"{v.label} {v.remark}" for v in faults] + wording.objections(summary)[:1]
    figures = ("",) * 5
    if summary.rounds:
        share = f" ({leader.share:.0%})" * (leader.share < 0.5 or bool(summary.key.features))
        timed = summary.timed and not math.isnan(leader.cost)
        cost = duration(leader.cost) if timed else ""
        figures = leader.label + share, cost, _decided(summary), _next(summary), _gain(summary)
    return title, f"{summary.rounds:,.0f}", *figures, "; ".join(remarks + summary.notes)


def _decided(summary: Summary) -> str:
    """A choice is only as well founded as what is known of its closest rival."""
    if summary.leader.remark == ELSEWHERE:
        return "another environment"
    if not summary.rivals:
        pinned = any(variant.remark.endswith(PINNED) for variant in summary.variants)
        return "variant=" if pinned else "no rival ran"
    return _DECIDED[summary.rivals[0].basis]


def _next(summary: Summary) -> str:
    if not summary.rivals:
        return ""
    leader, rival = summary.leader, summary.rivals[0]
    if rival.basis == "measured" and summary.key.features:
        return f"{rival.label} ({rival.share:.0%})"
    if rival.basis == leader.basis == "measured" and wording.is_close(leader, rival):
        return f"{rival.label}, too close to call"
    if not summary.timed:
        return rival.label
    return f"{rival.label}, {'~' * (rival.basis != 'measured')}{duration(rival.expected)}"


def _gain(summary: Summary) -> str:
    if summary.leader is summary.reference:
        return "it is the reference"
    found = wording.speed_up(summary)
    if not (found and summary.reference):
        return ""
    return f"{found[0]}x as fast{' (estimate)' * (summary.reference.basis != 'measured')}"
