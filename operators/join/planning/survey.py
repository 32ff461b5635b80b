"""One side's size: from free facts, or else from a few partitions that are computed and dropped."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import dask.threaded
import numpy as np
import pandas as pd
from dask.typing import Key
from toolz import merge_with

from ...frames.expressions.conditions import Keep
from ...frames.expressions.inputs import is_sorted, selected
from ...frames.expressions.internals import Expr, GraphNode, Task, TaskRef, convert_legacy_graph
from ...frames.expressions.sizes import USUAL_WIDTH, Size, fixed_width, known_size, size_of, spread
from ...frames.expressions.steps import InMemory
from ...frames.types import ColumnDType
from ..keys.codes import Keys
from ..keys.column import encode
from ..keys.hashing import Hashes
from ..sides.columns import array_of
from ..sides.layout import Layout
from .plans import LOOKUP
from .settings import blocking_scheduler

Graph = dict[Key, GraphNode]
#: The most partitions of a side that are computed twice.
SAMPLED = 4
_HASHED_ROWS = 1000


class Summary(NamedTuple):
    """Of one partition."""

    size: Size
    #: Key hashes of some rows.
    hashes: Hashes


class Survey:
    def __init__(self, frame: Expr, layout: Layout, side: int, may_wait: bool) -> None:
        self.frame, self._layout, self._side, self._may_wait = frame, layout, side, may_wait
        # Not cached properties, which before Python 3.12 hold a lock while they compute.
        self._known: list[Size | None] = []
        self._guessed: list[Size | None] = []
        self._summaries: list[Summary] | None = None

    def known(self) -> Size | None:
        """From free facts alone."""
        if not self._known:
            size = known_size(self.frame, self._may_wait)
            if size and size.rows and self._unsized(size):
                size = size._replace(trust="perhaps ")
            self._known = [size]
        return self._known[0]

    def unfiltered(self) -> Size | None:
        """From free facts, before a filter that was moved here and may drop next to nothing."""
        if not isinstance(self.frame, Keep):
            return self.known()
        return Survey(self.frame.frame, self._layout, self._side, self._may_wait).known()

    def measured(self) -> Size | None:
        """With the help of a sample, if that can add anything."""
        known = self.known()
        if known and not known.trust:
            return known
        sizes = [summary.size for summary in self.summaries()]
        rows = [size.rows for size in sizes]
        widths = merge_with(
            max, [size.widths for size in [*sizes, *filter(None, [self.guessed()])]]
        )
        if len(rows) == self.frame.npartitions:
            return Size(sum(rows), widths)
        # A filter on sorted data fills some partitions only. Empty ones say nothing of those.
        if not any(rows):
            return known_size(self.frame, self._may_wait, Survey.measured)
        most = max(rows) * self.frame.npartitions
        return Size(min(most, known.rows) if known else most, widths, "about ")

    def guessed(self) -> Size | None:
        """From free facts, and a guess at any earlier join."""
        if not self._guessed:
            self._guessed = [self.known() or known_size(self.frame, self._may_wait, Survey.guessed)]
        return self._guessed[0]

    def nbytes(self, size: Size) -> float:
        return size.rows * sum(
            fixed_width(dtype) or size.widths.get(label, USUAL_WIDTH)
            for label, dtype in self._columns()
        )

    def summaries(self) -> list[Summary]:
        """Of a few partitions; of none, if that would run work twice that others need too."""
        if self._summaries is None:
            self._summaries = self._sample()
        return self._summaries

    def _columns(self) -> list[tuple[Hashable, ColumnDType]]:
        names, dtypes = self.frame._meta.index.names, self._layout.dtypes[self._side]
        sources = self._layout.sources[self._side]
        return [(s.label if s.level is None else names[s.level], dtypes[s]) for s in sources]

    def _unsized(self, size: Size | None) -> set[Hashable]:
        variable = {label for label, dtype in self._columns() if fixed_width(dtype) is None}
        return variable - set(size.widths if size else ())

    def _sample(self) -> list[Summary]:
        layout, side = self._layout, self._side
        if isinstance(self.frame, InMemory):
            return [_summary(self.frame.data, layout, side)]
        if not self._may_wait or is_sorted(self.frame):
            return []
        wanted = self._unsized(self.guessed()) | {key.label for key in layout.keys[side]}
        frame = selected(self.frame, wanted).simplify().lower_completely().simplify().fuse()
        graph, keys = convert_legacy_graph(frame.__dask_graph__()), frame.__dask_keys__()
        name, chosen = f"merge-sample-{uuid.uuid4().hex}", spread(len(keys), SAMPLED)
        if not _apart(graph, keys, chosen):
            return []
        tasks = {
            (name, i): Task((name, i), _summary, TaskRef(keys[i]), layout, side) for i in chosen
        }
        get = blocking_scheduler() or dask.threaded.get
        return list(get(_needed(graph, [keys[i] for i in chosen]) | tasks, list(tasks)))


def _summary(frame: pd.DataFrame, layout: Layout, side: int) -> Summary:
    hashes = np.empty(0, np.uint64)
    if layout.keys[side] and len(frame):
        # Every n-th row could fall in step with a pattern in the keys.
        rng = np.random.default_rng(len(frame))
        drawn = frame.take(rng.integers(0, len(frame), min(len(frame), _HASHED_ROWS)))
        columns = [encode(array_of(key.read(drawn))) for key in layout.keys[side]]
        keys = Keys(columns, layout.match_missing)
        hashes = keys.hashes
        if keys.missing is not None and not keys.match_missing:
            hashes = hashes[~keys.missing]
    return Summary(size_of([frame]), hashes)


def _apart(graph: Graph, keys: list[Key], chosen: list[int]) -> bool:
    """Whether the chosen partitions share no work with any other, but for small lookups."""
    lookups = (key for key in graph if isinstance(key, tuple) and str(key[0]).startswith(LOOKUP))
    small = [work for key in lookups if len(work := _work(graph, [key])) <= 1 + SAMPLED]
    free = set().union(*small)
    groups = [[keys[i]] for i in chosen] + [[k for i, k in enumerate(keys) if i not in chosen]]
    works = [_work(graph, group) - free for group in groups]
    return sum(map(len, works)) == len(set().union(*works))


def _work(graph: Graph, keys: Iterable[Key]) -> set[Key]:
    return {key for key, node in _needed(graph, keys).items() if isinstance(node, Task)}


def _needed(graph: Graph, keys: Iterable[Key]) -> Graph:
    found: Graph = {}
    stack = list(keys)
    while stack:
        if (key := stack.pop()) not in found and key in graph:
            found[key] = graph[key]
            stack.extend(graph[key].dependencies)
    return found
