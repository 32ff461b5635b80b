"""Whether a result has the reference's type, dtype, shape and labels, without running that."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from dask.base import is_dask_collection

from .indexes import IndexHabits, index_difference, relation


class Kind(NamedTuple):
    """All of a result's form but its lengths."""

    type: str
    dtypes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    ndim: int = 0
    #: The name and dtype of each level of the index.
    levels: tuple[tuple[str, str], ...] = ()


class Form(NamedTuple):
    kind: Kind
    shape: tuple[int, ...] = ()
    #: The index of a frame or series.
    labels: Any = None


class Declared(NamedTuple):
    """What the graph says of one round's result."""

    kind: Kind
    #: The lengths that each axis may have. None if the graph does not know them.
    lengths: tuple[Collection[int], ...] | None
    #: False if this is only the usual case, as that a frame keeps its rows.
    sure: bool
    #: The kinds of the blocks that go in.
    inputs: tuple[Kind, ...]
    #: The index of the partition that goes in.
    labels: Any = None

    def allows(self, shape: tuple[int, ...]) -> bool:
        pairs = zip(shape, self.lengths or (), strict=False)
        return self.lengths is not None and all(length in allowed for length, allowed in pairs)


_spelled = lru_cache(maxsize=256)(str)


def _name(dtype: object) -> str:
    # Which categories a partition has is part of its data.
    return "category" if hasattr(dtype, "categories") else _spelled(dtype)


def in_memory(result: object, variant: str) -> None:
    """Raise if it is lazy. Dask would take a collection for a block, and never compute it."""
    if hasattr(type(result), "__dask_graph__") and is_dask_collection(result):
        raise TypeError(
            f"{variant} returned a lazy {type(result).__name__}, not data. A variant gets one "
            "block or partition in memory and must return one: use NumPy, SciPy or pandas there, "
            "and call Dask's and cuttlefish's functions on the whole collection"
        )


def form_of(result: Any) -> Form:
    if isinstance(result, np.memmap | np.generic | bool | int | float | complex):
        result = np.asarray(result)
    name, shape = type(result).__name__, getattr(result, "shape", ())
    # Whether pandas keeps an index as a range is no difference.
    name = name.replace("RangeIndex", "Index")
    if not isinstance(shape, tuple):
        return Form(Kind(name))
    index = result.index if hasattr(type(result), "set_axis") else None
    levels = () if index is None else _levels(index)
    if hasattr(type(result), "columns") and hasattr(type(result), "dtypes"):
        dtypes, columns = map(_name, result.dtypes), map(repr, list(result.columns))
        return Form(Kind(name, tuple(dtypes), tuple(columns), 2, levels), shape, index)
    dtype = getattr(result, "dtype", None)
    own = () if dtype is None else (_name(dtype),)
    return Form(Kind(name, own, (), len(shape), levels), shape, index)


def _levels(index: Any) -> tuple[tuple[str, str], ...]:
    levels = getattr(index, "levels", (index,))
    return tuple((str(level.name), _name(level.dtype)) for level in levels)


def contrast(expected: Form, actual: Form) -> str | None:
    """How two forms differ, in words, if they do."""
    ours, theirs = actual.kind, expected.kind
    pairs: list[tuple[str, object, object]] = [("type", ours.type, theirs.type)]
    pairs += [("columns", f"[{', '.join(ours.columns)}]", f"[{', '.join(theirs.columns)}]")]
    labels = [f"column {column} of dtype" for column in theirs.columns] or ["dtype"]
    pairs += zip(labels, ours.dtypes, theirs.dtypes, strict=False)
    pairs += [("shape", actual.shape, expected.shape)]
    for what, got, wanted in pairs:
        if got != wanted:
            return f"its result has {what} {got} where the reference's has {wanted}"
    if expected.labels is None or actual.labels is None:
        return None
    if how := index_difference(expected.labels, actual.labels):
        return f"its result has {how}"
    if ours.levels == theirs.levels:
        return None
    got, wanted = (", ".join(dtype for _, dtype in kind.levels) for kind in (ours, theirs))
    return (
        f"its result has an index of dtype {got} where the reference's has {wanted}; "
        "cast it: result.set_axis(result.index.astype(...))"
    )


@dataclass
class Habits:
    """What one reference has been seen to give. Threads share it, and only ever add to it."""

    kinds: dict[Hashable, frozenset[Kind]] = field(default_factory=dict)
    #: Whether lengths have differed from those declared, as after a filter.
    loose: bool = False
    #: Variants whose results have been accepted.
    agreed: set[str] = field(default_factory=set)
    index: IndexHabits = field(default_factory=IndexHabits)

    def learn(self, declared: Declared, form: Form, lengths_apply: bool = True) -> None:
        self.kinds[declared.inputs] = self.kinds.get(declared.inputs, frozenset()) | {form.kind}
        if lengths_apply and not declared.allows(form.shape):
            self.loose = True
        if form.labels is not None:
            self.index.seen |= {relation(declared.labels, form.labels)}

    def agree(self, name: str, declared: Declared, form: Form) -> None:
        """Note that a variant gave the same form as the reference, on the same data."""
        self.agreed.add(name)
        if form.labels is not None:
            self.index.matches[name, relation(declared.labels, form.labels)] += 1

    def vouch(self, declared: Declared, form: Form, proven: bool) -> bool:
        """False if only the reference's own result can tell.

        Where lengths depend on the data, a variant is ``proven`` by having matched them once.
        """
        seen = self.kinds.get(declared.inputs)
        if form.kind not in (seen or {declared.kind}):
            return False
        if self.loose or declared.lengths is None:
            return proven
        return declared.allows(form.shape) and (declared.sure or proven or bool(seen))
