"""The side of a join that is held whole, with the tables that variants build on it."""

from __future__ import annotations

import numpy as np
from dask.sizeof import sizeof
from pandas.errors import MergeError

from cuttlefish_dask.process.forks import Lock, lazy

from ...loop.operator import Declined
from ..keys.codes import Keys
from ..keys.column import KeyColumn, blank_like, common_form
from ..sides.columns import Codes, Positions, Rows, series_of
from ..sides.layout import SIDES, Layout
from ..variants.base import Table
from ..variants.table import VARIANTS

Pairs = tuple[Positions, Positions]


class Coded:
    """The codes of the rows that have one, and tables of them. Thread-safe."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        self.rows = None if keys.uncoded is None else np.flatnonzero(~keys.uncoded)
        self.codes: Codes = keys.codes() if self.rows is None else keys.codes()[self.rows]
        self.tables: dict[str, Table] = {}
        self._lock = Lock()

    @lazy
    def unsuited(self) -> dict[str, str]:
        return {
            name: variant.unsuited
            for name, variant in VARIANTS.items()
            if variant.suits and len(self.codes) and not variant.suits(self.codes)
        }

    def table(self, variant: str) -> Table:
        with self._lock:
            if variant not in self.tables:
                if variant in self.unsuited:
                    raise Declined(self.unsuited[variant])
                self.tables[variant] = VARIANTS[variant].build(self.codes)
            return self.tables[variant]


class Lookup:
    """Thread-safe. Only the rows are pickled, so each worker builds a table once, for itself."""

    def __init__(self, rows: Rows, layout: Layout, side: int) -> None:
        self.rows, self.layout, self.side = rows, layout, side
        self._coded: dict[tuple[str, ...] | None, Coded] = {}
        self._lock = Lock()

    def coded(self, like: list[KeyColumn] | None = None) -> Coded:
        """The keys in the forms of some other columns; by default in their own."""
        forms = None if like is None else tuple(column.form for column in like)
        with self._lock:
            if forms not in self._coded:
                if like is None:
                    coded = Coded(Keys.of(self.rows, self.layout, self.side))
                    self._coded[tuple(column.form for column in coded.keys.columns)] = coded
                else:
                    columns = map(_in_form_of, self.coded().keys.columns, like)
                    coded = Coded(Keys(list(columns), self.layout.match_missing))
                self._coded[forms] = coded
            return self._coded[forms]

    def pairs(self, keys: Keys, variant: str) -> Pairs:
        """Positions of the matching rows: those of ``keys`` first, then this side's."""
        columns = list(map(_comparable, keys.columns, self.coded().keys.columns))
        probe, build = Coded(Keys(columns, keys.match_missing)), self.coded(columns)
        probes = builds = np.empty(0, np.intp)
        if len(probe.codes) and len(build.codes):
            find, groups = build.table(variant)
            found = find(probe.codes)
            probes = np.flatnonzero(found >= 0)
            builds = (found if len(probes) == len(found) else found[probes]).astype(
                np.intp, copy=False
            )
            if groups is not None:
                probes, builds = groups.expand(probes, builds)
            probes = probes if probe.rows is None else probe.rows[probes]
            builds = builds if build.rows is None else build.rows[builds]
            if not build.keys.exact:
                equal = probe.keys.equals(probes, build.keys, builds)
                if not equal.all():
                    probes, builds = probes[equal], builds[equal]
        gaps = probe.keys.uncoded, build.keys.uncoded
        if keys.match_missing and gaps[0] is not None and gaps[1] is not None:
            more_probes, more_builds = all_pairs(np.flatnonzero(gaps[0]), np.flatnonzero(gaps[1]))
            probes, builds = np.r_[probes, more_probes], np.r_[builds, more_builds]
        return probes, builds

    def __reduce__(self) -> tuple[type[Lookup], tuple[Rows, Layout, int]]:
        return Lookup, (self.rows, self.layout, self.side)

    def __sizeof__(self) -> int:
        return sum(sizeof(series_of(array)) for array in self.rows.arrays.values())


def all_pairs(first: Positions, second: Positions) -> Pairs:
    return np.repeat(first, len(second)), np.tile(second, len(first))


def screened(rows: Rows, layout: Layout, side: int) -> Rows:
    """Check ``validate``, and drop repeated keys from a side that only filters the other."""
    if not layout.unique[side] and not layout.only_filters(side):
        return rows
    repeats = Keys.of(rows, layout, side).repeats()
    if not repeats.any():
        return rows
    if layout.unique[side]:
        first = repeats.argmax()
        example = ", ".join(str(rows.arrays[key][first]) for key in layout.keys[side])
        raise MergeError(
            f"Merge keys are not unique in {SIDES[side]} dataset, as validate= requires: "
            f"{example} occurs more than once"
        )
    return rows.take(np.flatnonzero(~repeats))


def _comparable(column: KeyColumn, other: KeyColumn) -> KeyColumn:
    if column.form == other.form or other.is_blank:
        return column
    if column.is_blank:
        return blank_like(other, len(column.values))
    return column.to(common_form(column, other))


def _in_form_of(column: KeyColumn, model: KeyColumn) -> KeyColumn:
    return blank_like(model, len(column.values)) if column.is_blank else column.to(model.form)
