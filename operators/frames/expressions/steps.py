"""The expressions that plans are made of."""
# ruff: noqa: RUF012

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat
from dask.tokenize import tokenize
from dask.typing import Key

from .internals import (
    Blockwise,
    DataNode,
    Dependents,
    Expr,
    GraphNode,
    List,
    Task,
    TaskRef,
    settle_divisions,
)
from .pieces import pack

Divisions = tuple[Hashable, ...]


def unknown_divisions(npartitions: int) -> Divisions:
    return (None,) * (npartitions + 1)


class Step(Expr):
    """Its tasks are named by ``label``. Its partitions are frames only if it has a ``_meta``."""

    if TYPE_CHECKING:

        def __new__(cls, *operands: object) -> Step: ...
        def dependencies(self) -> list[Expr]: ...
        def _blockwise_arg(self, arg: object, i: int) -> object: ...

    @cached_property
    def _name(self) -> str:
        return f"{self.label}-{self.deterministic_token}"

    @property
    def _meta(self) -> pd.DataFrame | None:
        return None

    @property
    def _projection_columns(self) -> list[Hashable]:
        return [column for frame in self.dependencies() for column in frame.columns]

    def _divisions(self) -> Divisions:
        return unknown_divisions(self.dependencies()[0].npartitions)

    def __dask_graph__(self) -> dict[Key, GraphNode]:
        # Older Dask asks any expression from outside its own package for a graph, lowered or not.
        graph: dict[Key, GraphNode] = Expr.__dask_graph__(self.lower_completely())
        return graph

    def _simplify_up(self, parent: Expr, dependents: Dependents) -> Expr | None:
        settle_divisions(dependents)
        return None

    def rewrite(self, kind: str, rewritten: dict[str, Expr]) -> Expr:
        """Keep the optimizer's "tune" pass from the inputs: it changes their partitions."""
        return self


class StandIn(Step):
    """Takes a frame's place for a while. In a list, the frame is out of the optimizer's reach."""

    label = "merge-stand-in"
    _parameters = ["held", "state"]

    @property
    def frame(self) -> Expr:
        frame: Expr = self.held[0]
        return frame

    @property
    def _meta(self) -> pd.DataFrame | None:
        return self.frame._meta

    def _divisions(self) -> Divisions:
        return tuple(self.frame.divisions)


class Each(Step, Blockwise):
    """A function of each partition, and of any further operands.

    ``declare`` gives the empty result, if that is a frame, and ``divided`` keeps the divisions.
    """

    _parameters = ["label", "function", "declare", "divided", "frame"]

    @cached_property
    def _meta(self) -> pd.DataFrame | None:
        return self.declare and self.declare()

    def _divisions(self) -> Divisions:
        return tuple(self.frame.divisions) if self.divided else super()._divisions()

    def _broadcast_dep(self, dep: Expr) -> bool:
        return isinstance(dep, Whole)

    def _task(self, name: Key, index: int) -> Task:
        return Task(
            name, self.function, *(self._blockwise_arg(a, index) for a in self.operands[4:])
        )


class Whole(Step):
    """One value: a function of a list of all partitions, and of any further operands."""

    _parameters = ["label", "function", "frame"]

    def _divisions(self) -> Divisions:
        return None, None

    def _task(self, name: Key, index: int) -> Task:
        parts = List(*map(TaskRef, self.frame.__dask_keys__()))
        return Task(name, self.function, parts, *self.operands[3:])


class Scatter(Step):
    """The pieces of one or two frames. In one shuffle, those that belong together reach one worker.

    The function gets a partition, its side and number, and the ``Whole`` in that side's guide.
    """

    label = "merge-scatter"
    _parameters = ["function", "left", "left_guide", "right", "right_guide"]
    _meta = pack([])

    def _divisions(self) -> Divisions:
        frames = (frame for frame in (self.left, self.right) if frame is not None)
        return unknown_divisions(sum(frame.npartitions for frame in frames))

    def _task(self, name: Key, index: int) -> Task:
        side = int(index >= self.left.npartitions)
        origin = index - side * self.left.npartitions
        frame, guide = (self.right, self.right_guide) if side else (self.left, self.left_guide)
        guide = None if guide is None else TaskRef((guide._name, 0))
        return Task(name, self.function, TaskRef((frame._name, origin)), side, origin, guide)


class Cut(Step):
    """A frame with known divisions in others. Missing labels stay last, where Dask puts them."""

    label = "merge-cut"
    _parameters = ["frame", "bounds"]

    def _divisions(self) -> Divisions:
        return tuple(self.bounds)

    def _task(self, name: Key, index: int) -> Task:
        low = self.bounds[index] if index else None
        high = self.bounds[index + 1] if index + 1 < self.npartitions else None
        inner, keys = self.frame.divisions[1:-1], self.frame.__dask_keys__()
        first = 0 if low is None else bisect_right(inner, low)
        last = len(inner) if high is None else bisect_left(inner, high)
        parts = List(*map(TaskRef, keys[first : max(first, last) + 1]))
        return Task(name, _cut, parts, low, high)


def _cut(parts: Sequence[pd.DataFrame], low: Hashable, high: Hashable) -> pd.DataFrame:
    """The rows with labels from ``low`` up to but without ``high``. None is an open end."""
    frame = concat(list(parts))
    categorical = isinstance(frame.index, pd.CategoricalIndex)
    labels = pd.Series(np.asarray(frame.index) if categorical else frame.index)
    keep = np.ones(len(frame), bool)
    for bound, wanted in (low, False), (high, True):
        if bound is not None:
            keep &= (labels < bound).to_numpy(bool, na_value=False) == wanted
    return frame[keep]


class InMemory(Step):
    """A pandas frame as it is. ``from_pandas`` would turn its objects into text."""

    label, npartitions = "merge-pandas", 1
    _parameters = ["data", "token"]

    def __dask_tokenize__(self) -> str:
        return tokenize(self.token, list(self.data.columns))

    @cached_property
    def _meta(self) -> pd.DataFrame:
        return self.data.iloc[:0].copy()

    def _divisions(self) -> Divisions:
        with suppress(TypeError, ValueError):  # Labels that have no order.
            if len(index := self.data.index) and index.nlevels == 1 and not index.hasnans:
                return index.min(), index.max()
        return None, None

    def _task(self, name: Key, index: int) -> Any:
        return DataNode(name, self.data)
