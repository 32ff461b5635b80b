"""Measure one side of a join by computing it, and keep what was computed for the join itself."""
# ruff: noqa: RUF012

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Iterable
from functools import cached_property
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.sizeof import sizeof

from cuttlefish_dask.operators.join.caller import Caller
from cuttlefish_dask.operators.join.hashing import Hashes
from cuttlefish_dask.operators.join.internals import (
    Expr,
    FromGraph,
    GraphNode,
    Task,
    TaskRef,
    convert_legacy_graph,
)
from cuttlefish_dask.operators.join.keys import Keys
from cuttlefish_dask.operators.join.layout import Layout
from cuttlefish_dask.operators.join.parking import park, unpark
from cuttlefish_dask.operators.join.physical import LOOKUP, Divisions, InMemory, Step
from cuttlefish_dask.operators.join.rows import Rows

Graph = dict[Any, GraphNode]
_SAMPLE_ROWS = 1000


class Summary(NamedTuple):
    nbytes: int
    rows: int
    #: Key hashes of some rows, each of which stands for ``weight`` rows.
    sample: Hashes
    weight: float


def summarize(value: Any, layout: Layout | None, side: int) -> Summary:
    rows = len(value) if isinstance(value, pd.DataFrame | pd.Series) else 1
    if layout is None or not layout.keys[side] or not rows:
        return Summary(_nbytes(value), rows, np.empty(0, np.uint64), 0.0)
    # Every n-th row could fall in step with a pattern in the keys.
    drawn = np.random.default_rng(rows).integers(0, rows, min(rows, _SAMPLE_ROWS))
    keys = Keys.of(Rows.of(value, layout, side).take(drawn), layout, side)
    sample = (
        keys.hashes if keys.match_missing or keys.missing is None else keys.hashes[~keys.missing]
    )
    return Summary(_nbytes(value), rows, sample, rows / len(drawn))


def _nbytes(value: Any) -> int:
    if not isinstance(value, pd.DataFrame):
        return int(sizeof(value))
    # Dask's own estimate adds kilobytes to every frame, which for many empty ones is megabytes.
    columns = [value.index, *(column for _, column in value.items())]
    return sum(sizeof(c) if len(c) and c.dtype == object else c.nbytes for c in columns)


def hold(value: Any, layout: Layout | None, side: int, allowance: float) -> tuple[Any, Summary]:
    summary = summarize(value, layout, side)
    return park(value) if summary.nbytes > allowance else value, summary


def release(held: tuple[Any, Summary]) -> Any:
    return unpark(held[0])


class Measured(Step):
    """An input of which some or all partitions are computed already.

    It has the very tasks that were measured, out of the optimizer's reach: optimized afresh, the
    rest of the input could be cut into other partitions.

    With ``inline``, the computed partitions get no tasks, and the one user takes them through
    ``partition``. Unused tasks must not exist: next to an array, Dask returns them as results.
    """

    _prefix = "merge-input"
    _parameters = ["token", "meta", "bounds", "rows", "held", "rest", "graph", "futures", "inline"]

    def __dask_tokenize__(self) -> str:
        return str(self.token)

    @property
    def _meta(self) -> Any:
        return self.meta

    def _divisions(self) -> Divisions:
        return tuple(self.bounds)

    def _operands_for_repr(self) -> list[str]:
        return [f"{len(self.held)} of {self.npartitions} partitions"]

    def partition(self, index: int) -> Any:
        """What a task takes as an argument to get this partition."""
        if self.inline and index in self.held:
            return Task(None, release, self.held[index])
        return TaskRef((self._name, index))

    def _layer(self) -> Graph:
        layer = dict(self.graph)
        for index, key in enumerate((self._name, i) for i in range(self.npartitions)):
            if index in self.rest:
                layer[key] = self.rest[index].substitute({}, key=key)
            elif not self.inline:
                layer[key] = Task(key, release, self.held[index])
        return layer


class Survey:
    """Partitions that take more than their share of ``budget`` bytes wait on disk."""

    def __init__(
        self,
        frame: Expr,
        caller: Caller,
        budget: float,
        layout: Layout | None = None,
        side: int = 0,
    ) -> None:
        self.frame, self._caller, self._layout, self._side = frame, caller, layout, side
        self._budget = math.inf if _is_resident(frame) else budget
        # What is measured is true of this run only: its inputs may change before the next.
        self._token = uuid.uuid4().hex
        self._held: dict[int, Any] = {}
        self._futures: list[Any] = []
        self.summaries: dict[int, Summary] = {}
        if isinstance(frame, InMemory):
            self.summaries[0] = summarize(frame.data, layout, side)

    @cached_property
    def _optimized(self) -> Any:
        return self.frame.lower_completely().simplify().fuse()

    @cached_property
    def _graph(self) -> Graph:
        return dict(convert_legacy_graph(self._optimized.__dask_graph__()))

    @cached_property
    def _last_tasks(self) -> list[GraphNode]:
        """A node for each partition that can run under another key without doubling any work."""
        needed = {key for node in self._graph.values() for key in node.dependencies}
        return [
            Task(None, _same, TaskRef(key))
            if key in needed or key not in self._graph
            else self._graph[key]
            for key in self._optimized.__dask_keys__()
        ]

    @property
    def npartitions(self) -> int:
        return 1 if isinstance(self.frame, InMemory) else len(self._last_tasks)

    @property
    def complete(self) -> bool:
        return len(self.summaries) == self.npartitions

    def total(self, part: Callable[[Summary], float]) -> float:
        """Exact if ``complete``, else scaled up from what was measured."""
        return sum(map(part, self.summaries.values())) * self.npartitions / len(self.summaries)

    @property
    def nbytes(self) -> float:
        return self.total(lambda summary: summary.nbytes)

    @property
    def rows(self) -> float:
        return self.total(lambda summary: summary.rows)

    def sample(self, count: int) -> list[int] | None:
        """Evenly spread partitions, or None if work they share with the rest would run twice."""
        if self.npartitions <= count:
            return list(range(self.npartitions))
        chosen = {int((i + 0.5) * self.npartitions / count) for i in range(count)}
        rest = set(range(self.npartitions)) - chosen
        first, second = (
            self._ancestors((self._last_tasks[i] for i in part), cheap=LOOKUP)
            for part in (chosen, rest)
        )
        shared = first.keys() & second.keys()
        return None if any(isinstance(first[key], Task) for key in shared) else sorted(chosen)

    def measure(self, partitions: Iterable[int] | None = None) -> None:
        """Compute some partitions, or all that are left."""
        wanted = range(self.npartitions) if partitions is None else partitions
        todo = [i for i in wanted if i not in self.summaries]
        if not todo:
            return
        graph = self._ancestors(self._last_tasks[i] for i in todo)
        keys = [(f"merge-measure-{self._token}", i) for i in todo]
        allowance = self._budget / (len(todo) + len(self._held))
        for i, key in zip(todo, keys, strict=True):
            graph[key] = Task(key, hold, self._last_tasks[i], self._layout, self._side, allowance)
        get, options = self._caller.get, self._caller.options
        if self._caller.client is None:
            held = get(graph, keys, **options)
            summaries = [summary for _, summary in held]
        else:
            self._futures += get(graph, keys, **{**options, "sync": False})
            # No future goes into a task. A scheduler in the client's process would keep the task,
            # the task its future, and the future its partition, for ever.
            held = [TaskRef(key) for key in keys]
            name = f"merge-size-{self._token}"
            sizes = [Task((name, i), getitem, h, 1) for i, h in zip(todo, held, strict=True)]
            summaries = get({size.key: size for size in sizes}, [size.key for size in sizes])
        self._held.update(zip(todo, held, strict=True))
        self.summaries.update(zip(todo, summaries, strict=True))

    def result(self, inline: bool = False) -> Expr:
        """The side, to be used from now on in place of ``frame``."""
        if not self._held:
            return self.frame
        rest = {i: task for i, task in enumerate(self._last_tasks) if i not in self._held}
        graph = self._ancestors(rest.values())
        bounds = self._optimized.divisions
        earlier = self.frame.find_operations(Measured) if rest else ()
        futures = self._futures + [future for measured in earlier for future in measured.futures]
        meta = self.frame._meta
        return Measured(
            self._token, meta, bounds, self.rows, self._held, rest, graph, futures, inline
        )

    def _ancestors(self, nodes: Iterable[GraphNode], cheap: str | None = None) -> Graph:
        found: Graph = {}
        stack = [key for node in nodes for key in node.dependencies]
        while stack:
            key = stack.pop()
            skipped = cheap and isinstance(key, tuple) and str(key[0]).startswith(cheap)
            if key not in found and key in self._graph and not skipped:
                found[key] = self._graph[key]
                stack.extend(found[key].dependencies)
        return found


def _is_resident(frame: Expr) -> bool:
    """A persisted frame takes no more memory for being held."""
    return isinstance(frame, FromGraph) and not any(
        isinstance(value, Task | tuple) for value in frame.operand("layer").values()
    )


def _same(value: Any) -> Any:
    return value
