"""The expressions that plans are made of."""
# ruff: noqa: RUF012

from __future__ import annotations

from functools import cached_property
from operator import getitem
from typing import TYPE_CHECKING, Any

import pandas as pd

from cuttlefish_dask.operators.join import tasks
from cuttlefish_dask.operators.join.assembly import declared_frame
from cuttlefish_dask.operators.join.internals import Blockwise, DataNode, Expr, List, Task, TaskRef
from cuttlefish_dask.operators.join.layout import LEFT, RIGHT
from cuttlefish_dask.operators.join.pieces import pack
from cuttlefish_dask.operators.join.routing import scatter
from cuttlefish_dask.operators.join.sieve import Sieve, fingerprints

Divisions = tuple[Any, ...]
LOOKUP = "merge-lookup"


def unknown_divisions(npartitions: int) -> Divisions:
    return (None,) * (npartitions + 1)


class Step(Expr):
    """Unless it says otherwise, a step has its first operand's partitions and is no frame."""

    _prefix = ""

    if TYPE_CHECKING:

        def __new__(cls, *operands: Any) -> Step: ...

    @cached_property
    def _name(self) -> str:
        return f"{self._prefix}-{self.deterministic_token}"

    @property
    def _meta(self) -> Any:
        return None

    @property
    def _projection_columns(self) -> list[Any]:
        return [
            c for operand in self.operands if isinstance(operand, Expr) for c in operand.columns
        ]

    def _divisions(self) -> Divisions:
        return unknown_divisions(self.operands[0].npartitions)

    def __dask_graph__(self) -> Any:
        # Older Dask asks any expression from outside its own package for a graph, lowered or not.
        return Expr.__dask_graph__(self.lower_completely())

    def _broadcast_dep(self, dep: Expr) -> bool:
        return isinstance(dep, Gather)


class JoinStep(Step):
    """A step whose partitions are those of the result."""

    @cached_property
    def _meta(self) -> pd.DataFrame:
        return declared_frame(self.layout)


class InMemory(Step):
    """A pandas frame as it is. ``from_pandas`` would turn its objects into text."""

    _prefix = "merge-pandas"
    _parameters = ["data", "token"]

    def __dask_tokenize__(self) -> str:
        return str(self.token)

    @cached_property
    def _meta(self) -> pd.DataFrame:
        return self.data.iloc[:0].copy()

    def _divisions(self) -> Divisions:
        return None, None

    def _task(self, name: Any, index: int) -> Any:
        return DataNode(name, self.data)


class Gather(Step):
    """All of one side as a ``Lookup``."""

    _prefix = LOOKUP
    _parameters = ["frame", "layout", "side", "filtered"]

    def _divisions(self) -> Divisions:
        return None, None

    def _task(self, name: Any, index: int) -> Task:
        parts = map(TaskRef, self.frame.__dask_keys__())
        if hasattr(type(self.frame), "partition"):
            parts = map(self.frame.partition, range(self.frame.npartitions))
        return Task(name, tasks.gather, List(*parts), self.layout, self.side)


class Probe(JoinStep, Blockwise):
    _prefix = "merge-broadcast"
    _parameters = ["frame", "lookup", "call"]
    operation = staticmethod(tasks.probe)

    @property
    def layout(self) -> Any:
        return self.lookup.layout


class ProbeAndMark(Step, Blockwise):
    _prefix = "merge-broadcast"
    _parameters = ["frame", "lookup", "call"]
    operation = staticmethod(tasks.probe_and_mark)


class AddLeftovers(JoinStep):
    """Add to one partition the rows of the lookup that stand alone."""

    _prefix = "merge-leftovers"
    _parameters = ["marked", "lookup", "layout"]

    def _layer(self) -> dict[Any, Task]:
        marked = [TaskRef(key) for key in self.marked.__dask_keys__()]
        marks = [Task((f"marks-{self._name}", i), getitem, m, 1) for i, m in enumerate(marked)]
        frames = [Task((self._name, i), getitem, m, 0) for i, m in enumerate(marked)]
        # If these are the only rows, they go where head() looks.
        chosen = len(marked) - 1 if self.layout.kind.pairs else 0
        frames[chosen] = Task(
            frames[chosen].key,
            tasks.add_leftovers,
            frames[chosen],
            TaskRef((self.lookup._name, 0)),
            List(*(mark.ref() for mark in marks)),
        )
        return {task.key: task for task in marks + frames}


class Fingerprints(Step, Blockwise):
    _prefix = "merge-keys"
    _parameters = ["frame", "layout", "side"]
    operation = staticmethod(fingerprints)


class MakeSieve(Step):
    _prefix = "merge-sieve"
    _parameters = ["fingerprints"]

    def _divisions(self) -> Divisions:
        return None, None

    def _task(self, name: Any, index: int) -> Task:
        return Task(name, Sieve, List(*map(TaskRef, self.fingerprints.__dask_keys__())))


class Scatter(Step):
    """The pieces of both sides. In one shuffle, those that belong together reach one worker."""

    _prefix = "merge-scatter"
    _parameters = ["left", "right", "layout", "routing", "sieve", "sifted"]

    @cached_property
    def _meta(self) -> pd.DataFrame:
        return pack([])

    def _divisions(self) -> Divisions:
        return unknown_divisions(self.left.npartitions + self.right.npartitions)

    def _task(self, name: Any, index: int) -> Task:
        side = LEFT if index < self.left.npartitions else RIGHT
        origin = index - side * self.left.npartitions
        frame = TaskRef((self.operands[side]._name, origin))
        sieve = TaskRef((self.sieve._name, 0)) if side == self.sifted else None
        return Task(name, scatter, frame, self.layout, side, self.routing, sieve, origin)


class JoinPieces(JoinStep, Blockwise):
    _prefix = "merge-shuffled"
    _parameters = ["pieces", "layout", "call"]
    operation = staticmethod(tasks.join_pieces)


class JoinAligned(JoinStep, Blockwise):
    _prefix = "merge-aligned"
    _parameters = ["left", "right", "layout", "call"]
    operation = staticmethod(tasks.join_aligned)

    def _divisions(self) -> Divisions:
        return tuple(self.left.divisions)
