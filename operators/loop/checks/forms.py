"""Whether a result has the reference's type, dtype, shape and columns, without running that."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np


class Kind(NamedTuple):
    """All of a result's form but its lengths."""

    type: str
    dtypes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    ndim: int = 0


class Form(NamedTuple):
    kind: Kind
    shape: tuple[int, ...] = ()


class Declared(NamedTuple):
    """What the graph says of one round's result."""

    kind: Kind
    #: The lengths that each axis may have. None if the graph does not know them.
    lengths: tuple[Collection[int], ...] | None
    #: False if this is only the usual case, as that a frame keeps its rows.
    sure: bool
    #: The kinds of the blocks that go in.
    inputs: tuple[Kind, ...]

    def allows(self, shape: tuple[int, ...]) -> bool:
        pairs = zip(shape, self.lengths or (), strict=False)
        return self.lengths is not None and all(length in allowed for length, allowed in pairs)


_spelled = lru_cache(maxsize=256)(str)


def _name(dtype: object) -> str:
    # Which categories a partition has is part of its data.
    return "category" if hasattr(dtype, "categories") else _spelled(dtype)


def form_of(result: Any) -> Form:
    if isinstance(result, np.memmap | np.generic | bool | int | float | complex):
        result = np.asarray(result)
    name, shape = type(result).__name__, getattr(result, "shape", ())
    # Whether pandas keeps an index as a range is no difference.
    name = name.replace("RangeIndex", "Index")
    if not isinstance(shape, tuple):
        return Form(Kind(name))
    if hasattr(type(result), "columns") and hasattr(type(result), "dtypes"):
        dtypes, columns = map(_name, result.dtypes), map(repr, list(result.columns))
        return Form(Kind(name, tuple(dtypes), tuple(columns), 2), shape)
    dtype = getattr(result, "dtype", None)
    return Form(Kind(name, () if dtype is None else (_name(dtype),), (), len(shape)), shape)


def contrast(expected: Form, actual: Form) -> str:
    """How two forms differ, in words."""
    ours, theirs = actual.kind, expected.kind
    pairs: list[tuple[str, object, object]] = [("type", ours.type, theirs.type)]
    pairs += [("columns", f"[{', '.join(ours.columns)}]", f"[{', '.join(theirs.columns)}]")]
    labels = [f"column {column} of dtype" for column in theirs.columns] or ["dtype"]
    pairs += zip(labels, ours.dtypes, theirs.dtypes, strict=False)
    pairs += [("shape", actual.shape, expected.shape)]
    what, got, wanted = next((p for p in pairs if p[1] != p[2]), ("form", actual, expected))
    return f"its result has {what} {got} where the reference's has {wanted}"


@dataclass
class Habits:
    """What one reference has been seen to give. Threads share it, and only ever add to it."""

    kinds: dict[Hashable, frozenset[Kind]] = field(default_factory=dict)
    #: Whether lengths have differed from those declared, as after a filter.
    loose: bool = False
    #: Variants whose results have been accepted.
    agreed: set[str] = field(default_factory=set)

    def learn(self, declared: Declared, form: Form, lengths_apply: bool = True) -> None:
        self.kinds[declared.inputs] = self.kinds.get(declared.inputs, frozenset()) | {form.kind}
        if lengths_apply and not declared.allows(form.shape):
            self.loose = True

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
