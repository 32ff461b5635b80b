"""Whether a result has the reference's index, as far as that is known without running it.

One match proves little. Labels 0, 1, 2, ... look the same kept or lost, and so do no labels. So
a match counts only for results whose labels stand in the same relation to the partition's.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

#: Matches needed for new labels 0, 1, 2, ..., which a filter or a grouping may give by chance.
RENUMBERED_MATCHES = 3


class Relation(NamedTuple):
    """How a result's labels stand to those of its partition."""

    #: 0, 1, or 2 for more.
    rows: int
    kept: bool
    #: Whether they are 0, 1, 2, ...
    positions: bool
    #: Whether they ascend, if they are not kept.
    ascending: bool


KEPT = Relation(2, kept=True, positions=False, ascending=False)


def relation(given: Any, index: Any) -> Relation:
    kept = given is not None and len(given) == len(index) and bool(index.equals(given))
    ascending = not kept and bool(index.is_monotonic_increasing)
    return Relation(min(len(index), 2), kept, _are_positions(index), ascending)


def _are_positions(index: Any) -> bool:
    if not len(index):
        return True
    if (
        index.dtype.kind not in "iu"
        or index.hasnans
        or (index[0], index[-1]) != (0, len(index) - 1)
    ):
        return False
    return hasattr(index, "step") or np.array_equal(index, np.arange(len(index)))


@dataclass
class IndexHabits:
    """The relations that a reference has shown, and those in which variants have matched it."""

    seen: frozenset[Relation] = frozenset()
    matches: Counter[tuple[str, Relation]] = field(default_factory=Counter)

    @property
    def keeps(self) -> bool:
        """Whether the reference has always kept the labels, and not only by chance."""
        return KEPT in self.seen and all(each.kept for each in self.seen)

    def vouch(self, name: str, found: Relation, keeps_elsewhere: bool) -> bool:
        seen = self.seen | {KEPT} if keeps_elsewhere else self.seen
        if found.kept and all(each.kept for each in seen) and not seen.isdisjoint((found, KEPT)):
            return True
        matches = self.matches[name, found]
        labels_rows = any(n == name and not each.positions for n, each in list(self.matches))
        if found.kept or labels_rows or not (found.positions and found.rows):
            return matches > 0
        # Beside a reference that has given other labels, these can be right only by chance.
        return matches >= RENUMBERED_MATCHES and all(each.positions for each in seen)


def index_difference(expected: Any, actual: Any) -> str | None:
    """How a result's index differs from the reference's and how to mend it, if it does."""
    if len(expected) != len(actual):
        return f"an index of length {len(actual)} where the reference's has {len(expected)}"
    if not actual.equals(expected):
        if _are_positions(actual):
            cure = (
                "pyarrow, polars and NumPy lose the index: put it back, as with "
                "result.set_axis(partition.index) if the rows are the same"
            )
        elif _are_positions(expected):
            cure = "number the rows as the reference does: result.reset_index(drop=True)"
        elif actual.isin(expected).all() and expected.isin(actual).all():
            cure = "put the rows in the reference's order, as with result.sort_index()"
        else:
            cure = "give each row the reference's label, as with result.set_axis(labels)"
        ours, theirs = _first_different(actual, expected)
        return f"index {ours} where the reference's has {theirs}; {cure}"
    if (names := list(expected.names)) != list(actual.names):
        return (
            f"index names {list(actual.names)} where the reference's has {names}; "
            f"rename them: result.rename_axis({names})"
        )
    return None


def _first_different(a: Any, b: Any) -> tuple[str, str]:
    """A few labels of each, from where they part."""
    pairs = enumerate(zip(a, b, strict=True))
    at = next((i for i, (x, y) in pairs if str(x) != str(y)), 0)

    def few(index: Any) -> str:
        labels = [repr(label)[:40] for label in index[at : at + 3].tolist()]
        return f"[{', '.join(['...'] * bool(at) + labels + ['...'] * (at + 3 < len(index)))}]"

    return few(a), few(b)
