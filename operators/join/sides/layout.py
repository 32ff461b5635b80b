"""What a join returns: its keys, and where each column comes from, with which dtype."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import pandas as pd

from cuttlefish_dask.process.forks import lazy

from ...frames.types import ColumnDType

LEFT, RIGHT = 0, 1
SIDES = ("left", "right")
How = Literal["inner", "left", "right", "outer", "cross", "leftsemi", "left_anti", "right_anti"]


class Kind(NamedTuple):
    """Which rows a type of join keeps."""

    pairs: bool
    unmatched: tuple[bool, bool] = (False, False)
    #: Left rows that have a match, each once.
    semi: bool = False


KINDS = {
    "inner": Kind(pairs=True),
    "left": Kind(pairs=True, unmatched=(True, False)),
    "right": Kind(pairs=True, unmatched=(False, True)),
    "outer": Kind(pairs=True, unmatched=(True, True)),
    "cross": Kind(pairs=True),
    "leftsemi": Kind(pairs=False, semi=True),
    "left_anti": Kind(pairs=False, unmatched=(True, False)),
    "right_anti": Kind(pairs=False, unmatched=(False, True)),
}


class Source(NamedTuple):
    """A column of one side, or a level of its index."""

    label: Hashable = None
    level: int | None = None

    def read(self, frame: pd.DataFrame) -> pd.Series | pd.Index:
        return frame[self.label] if self.level is None else frame.index.get_level_values(self.level)


class Output(NamedTuple):
    """A column or index level of the result.

    With two sources it is a key, taken from the other side where its ``owner`` has no row. With
    none it is the indicator.
    """

    label: Hashable
    #: As declared, and in a partition without gaps.
    dtype: ColumnDType
    sources: tuple[Source | None, Source | None]
    #: In a partition where the owner lacks a row.
    widened: ColumnDType
    owner: int = LEFT


class Refusal(NamedTuple):
    """A key of objects that pandas compares with the other side's only if there are none."""

    side: int
    key: Source
    #: Between indexes, only dates are refused.
    only_dates: bool
    message: str


@dataclass(frozen=True, eq=False)
class Layout:
    """Everything about a join that holds for every plan and variant."""

    how: str
    kind: Kind
    keys: tuple[tuple[Source, ...], tuple[Source, ...]]
    #: What each side declares. Partitions may differ: Parquet's integers arrive as floats
    #: wherever one is missing.
    dtypes: tuple[dict[Source, ColumnDType], dict[Source, ColumnDType]]
    columns: tuple[Output, ...]
    labels: pd.Index
    #: Empty for a fresh index.
    index: tuple[Output, ...]
    match_missing: bool
    #: The sides whose keys must be unique.
    unique: tuple[bool, bool]
    refusals: tuple[Refusal, ...]
    #: The empty sides, if there is a subclass or ``attrs`` to hand on.
    metas: tuple[pd.DataFrame, pd.DataFrame] | None
    #: Of the sides and the arguments as the user gave them.
    token: str

    @lazy
    def sources(self) -> tuple[list[Source], ...]:
        """What the join reads of each side."""
        outputs = self.columns + self.index
        used = ([*self.keys[s], *(o.sources[s] for o in outputs)] for s in (LEFT, RIGHT))
        return tuple([source for source in dict.fromkeys(u) if source is not None] for u in used)

    def read(self, side: int) -> set[Hashable]:
        """The labels of the columns among a side's ``sources``."""
        return {source.label for source in self.sources[side] if source.level is None}

    def reads_index(self, side: int) -> bool:
        return any(source.level is not None for source in self.sources[side])

    def reports_alone(self, side: int) -> bool:
        """Whether a side's rows appear on their own, which takes seeing all of the other side."""
        return self.kind.unmatched[side] or (self.kind.semi and side == LEFT)

    def only_filters(self, side: int) -> bool:
        """Whether all that matters of a side is which keys it has."""
        return not self.kind.pairs and not self.reports_alone(side)

    def select(self, labels: Collection[Hashable]) -> Layout:
        kept = [i for i, output in enumerate(self.columns) if output.label in labels]
        columns = tuple(self.columns[i] for i in kept)
        return replace(self, columns=columns, labels=self.labels[kept])

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.token, repr([output.label for output in self.columns])

    def __repr__(self) -> str:
        return f"<{self.how} join>"
