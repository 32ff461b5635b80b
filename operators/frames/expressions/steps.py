"""The expressions that plans are made of."""
# ruff: noqa: RUF012

from __future__ import annotations

from bisect import bisect_left, bisect_right
from contextlib import suppress
from functools import cached_property
from operator import getitem
from typing import TYPE_CHECKING, Any

import pandas as pd
from dask.tokenize import tokenize

from ...join.planning import tasks
from ...join.promise.assembly import declared_frame
from .internals import Blockwise, DataNode, Expr, List, Task, TaskRef, settle_divisions
from .pieces import pack

Divisions = tuple[Any, ...]


def unknown_divisions(npartitions: int) -> Divisions:
    return (None,) * (npartitions + 1)


class Step(Expr):
    """Its tasks are named by ``label``. With a ``layout``, its partitions are the result's."""

    if TYPE_CHECKING:

        def __new__(cls, *operands: Any) -> Step: ...
        def dependencies(self) -> list[Any]: ...
        def _blockwise_arg(self, arg: Any, i: int) -> Any: ...

    @cached_property
    def _name(self) -> str:
        return f"{self.label}-{self.deterministic_token}"

    @cached_property
    def _meta(self) -> Any:
        return declared_frame(self.layout) if "layout" in self._parameters and self.layout else None

    @property
    def _projection_columns(self) -> list[Any]:
        return [column for frame in self.dependencies() for column in frame.columns]

    def _divisions(self) -> Divisions:
        return unknown_divisions(self.dependencies()[0].npartitions)

    def __dask_graph__(self) -> Any:
        # Older Dask asks any expression from outside its own package for a graph, lowered or not.
        return Expr.__dask_graph__(self.lower_completely())

    def _simplify_up(self, parent: Expr, dependents: dict[str, Any]) -> Expr | None:
        settle_divisions(dependents)
        return None

    def rewrite(self, kind: str, rewritten: dict[str, Any]) -> Step:
        """Keep the optimizer's "tune" pass from the inputs: it changes their partitions."""
        return self


class StandIn(Step):
    """Takes a frame's place for a while. In a list, the frame is out of the optimizer's reach."""

    label = "merge-stand-in"
    _parameters = ["held", "state"]

    @property
    def frame(self) -> Any:
        return self.held[0]

    @property
    def _meta(self) -> Any:
        return self.frame._meta

    def _divisions(self) -> Divisions:
        return tuple(self.frame.divisions)


class Each(Step, Blockwise):
    """A function of each partition, and of any further operands. It may be ``divided`` alike."""

    _parameters = ["label", "function", "layout", "divided", "frame"]

    def _divisions(self) -> Divisions:
        return tuple(self.frame.divisions) if self.divided else super()._divisions()

    def _broadcast_dep(self, dep: Expr) -> bool:
        return isinstance(dep, Whole)

    def _task(self, name: Any, index: int) -> Task:
        return Task(
            name, self.function, *(self._blockwise_arg(a, index) for a in self.operands[4:])
        )


class Whole(Step):
    """One value: a function of a list of all partitions, and of any further operands."""

    _parameters = ["label", "function", "frame"]

    def _divisions(self) -> Divisions:
        return None, None

    def _task(self, name: Any, index: int) -> Task:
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

    def _task(self, name: Any, index: int) -> Task:
        side = int(index >= self.left.npartitions)
        origin = index - side * self.left.npartitions
        frame, guide = (self.right, self.right_guide) if side else (self.left, self.left_guide)
        guide = None if guide is None else TaskRef((guide._name, 0))
        return Task(name, self.function, TaskRef((frame._name, origin)), side, origin, guide)


class AddLeftovers(Step):
    """Add to one partition the rows of the lookup that stand alone."""

    label = "merge-leftovers"
    _parameters = ["marked", "lookup", "layout"]

    def _layer(self) -> dict[Any, Task]:
        marked = [TaskRef(key) for key in self.marked.__dask_keys__()]
        marks = [Task((f"marks-{self._name}", i), getitem, m, 1) for i, m in enumerate(marked)]
        frames = [Task((self._name, i), getitem, m, 0) for i, m in enumerate(marked)]
        # If these are the only rows, they go where head() looks.
        at = len(marked) - 1 if self.layout.kind.pairs else 0
        lookup, found = TaskRef((self.lookup._name, 0)), List(*(mark.ref() for mark in marks))
        frames[at] = Task(frames[at].key, tasks.add_leftovers, frames[at], lookup, found)
        return {task.key: task for task in marks + frames}


class Cut(Step):
    """A frame with known divisions in others. Missing labels stay last, where Dask puts them."""

    label = "merge-cut"
    _parameters = ["frame", "bounds"]

    def _divisions(self) -> Divisions:
        return tuple(self.bounds)

    def _task(self, name: Any, index: int) -> Task:
        low = self.bounds[index] if index else None
        high = self.bounds[index + 1] if index + 1 < self.npartitions else None
        inner, keys = self.frame.divisions[1:-1], self.frame.__dask_keys__()
        first = 0 if low is None else bisect_right(inner, low)
        last = len(inner) if high is None else bisect_left(inner, high)
        parts = List(*map(TaskRef, keys[first : max(first, last) + 1]))
        return Task(name, tasks.cut, parts, low, high)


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

    def _task(self, name: Any, index: int) -> Any:
        return DataNode(name, self.data)
