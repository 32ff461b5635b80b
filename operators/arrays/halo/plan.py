"""The tasks that run a function on padded boxes. Each is worked out only when it is wanted.

A halo costs one more task for each block, which copies its border strips. A padded box is
assembled from its own blocks and its neighbours' strips, so whole blocks stay where they are.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from operator import getitem
from typing import Any

import numpy as np
from dask.array import chunk
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key
from dask.utils import cached_cumsum

from ....plugins.durations import STRIPS
from ..mapped import Mapped
from ..types import Array, Box, Chunks, Span
from .axis import Reach, Run
from .groups import SMALL_BLOCK, spans
from .padding import Assembly, Halo, Strips

BlockId = tuple[int, ...]


class Unfused(Task):
    """Whether Dask fuses a task depends on what was culled, and its key must mean one thing."""

    __slots__ = ()

    @property
    def block_fusion(self) -> bool:
        return True


def edges(sizes: Sequence[int]) -> Sequence[int]:
    found: Sequence[int] = cached_cumsum(sizes, initial_zero=True)
    return found


def alone(block: BlockId) -> Span:
    return tuple(range(n, n + 1) for n in block)


def box_of(span: Span, chunks: Chunks) -> Box:
    along = zip(span, map(edges, chunks), strict=True)
    return tuple((at[blocks.start], at[blocks.stop]) for blocks, at in along)


@dataclass(frozen=True, eq=False)
class Source:
    """An input with its halo. It may be broadcast against the result."""

    name: str
    chunks: Chunks
    halo: Halo
    #: The array, if it is in memory or mapped. A box and its halo are then one slice of it.
    stored: Array | Mapped | None = None
    #: The name of its border strips, and their depth on each axis.
    strips: str | None = None
    depths: tuple[int, ...] = ()

    @property
    def numblocks(self) -> tuple[int, ...]:
        return tuple(map(len, self.chunks))

    def routed(self, in_groups: bool) -> Source:
        """With the way that its halo travels."""
        sides = list(zip(self.halo.borders, self.chunks, strict=True))
        # The far side of an axis is not in a slice.
        wraps = any(border and border.kind == "periodic" and sizes[1:] for border, sizes in sides)
        if self.stored is not None and not wraps:
            return self
        depths = [border.depth if sizes[1:] else 0 for border, sizes in sides]
        if in_groups:  # A group takes small or thin neighbours whole, and spares their tasks.
            block = [max(sizes) for sizes in self.chunks]
            is_small = math.prod(block) < SMALL_BLOCK
            depths = [
                0 if is_small or n <= 4 * d else d for n, d in zip(block, depths, strict=True)
            ]
        token = tokenize(self.name, self.halo.borders, depths, in_groups)
        strips = f"{STRIPS}-{token}" if any(depths) else None
        return replace(self, stored=None, strips=strips, depths=tuple(depths))

    def own(self, span: Span) -> Span:
        """Its blocks for those of the result."""
        along = zip(span[len(span) - len(self.chunks) :], self.chunks, strict=True)
        return tuple(blocks if sizes[1:] else range(1) for blocks, sizes in along)

    def assembly(self, span: Span) -> Assembly:
        span = self.own(span)
        if self.stored is not None:
            box = box_of(span, self.chunks)
            return self.halo.assembly(box, self._around(box), self.stored.shape)
        reaches = []
        for border, blocks, sizes in zip(self.halo.borders, span, self.chunks, strict=True):
            at = edges(sizes)
            if not (at[-1] > 0 and (border or len(blocks) > 1)):
                reaches.append(Reach.whole(blocks.start))
                continue
            reach = Reach.of(border, at[blocks.start], at[blocks.stop], at[-1], at)
            if blocks.start not in reach.blocks:  # It is empty, but has to come first.
                reach = reach._replace(runs=(Run(blocks.start, slice(0), slice(0)), *reach.runs))
            reaches.append(reach)
        return Assembly(tuple(reaches), self.halo)

    def _around(self, box: Box) -> Box:
        along = zip(box, self.halo.borders, map(edges, self.chunks), strict=True)
        return tuple((max(a - b.depth, 0), min(z + b.depth, at[-1])) for (a, z), b, at in along)

    def slice(self, span: Span) -> object:
        """What a task needs of a stored array."""
        assert self.stored is not None
        box = self._around(box_of(self.own(span), self.chunks))
        index: Any = *(slice(*ends) for ends in box), ...
        if isinstance(self.stored, Mapped):
            return Task(None, getitem, self.stored.part(index), ...)
        return self.stored[index]

    def keys(self, assembly: Assembly) -> Iterator[tuple[Any, ...]]:
        """The blocks and strips that an assembly takes."""
        for places in product(*(reach.blocks.items() for reach in assembly.reaches)):
            is_strip = any(far and d for (_, far), d in zip(places, self.depths, strict=True))
            yield (self.strips if is_strip else self.name, *(block for block, _ in places))

    def strip_tasks(self, blocks: Iterable[BlockId]) -> dict[Key, Task]:
        tasks = (
            Unfused((self.strips, *block), Strips.of, TaskRef((self.name, *block)), self.depths)
            for block in blocks
        )
        return {task.key: task for task in tasks}

    def renamed(self, rename: Callable[[Any], Any]) -> Source:
        return replace(self, name=rename(self.name), strips=rename(self.strips))


def on_box(function: Callable[..., object], parts: list[Any], *firsts: object) -> object:
    """``firsts`` has the first input of each assembly, and ``parts`` is as ``Plan`` gives it."""
    rest = iter(parts)
    box, assemblies = next(rest), next(rest)
    pairs = zip(assemblies, firsts, strict=False)
    return function(box, *(each(first, *islice(rest, each.count - 1)) for each, first in pairs))


@dataclass(frozen=True, eq=False)
class Plan:
    """``function(box, *padded)`` gives a box of the result."""

    name: str
    function: Callable[..., object]
    sources: tuple[Source, ...]
    chunks: Chunks
    #: If set, the wanted blocks within each of these chunks share a task.
    groups: Chunks | None

    @classmethod
    def of(
        cls,
        name: str,
        function: Callable[..., object],
        sources: Iterable[Source],
        chunks: Chunks,
        groups: Chunks,
    ) -> Plan:
        in_groups = groups is not chunks and list(map(len, groups)) != list(map(len, chunks))
        routed = tuple(source.routed(in_groups) for source in sources)
        return cls(name, function, routed, chunks, groups if in_groups else None)

    @property
    def numblocks(self) -> tuple[int, ...]:
        return tuple(map(len, self.chunks))

    def parts(self, span: Span) -> tuple[List, list[object]]:
        """The arguments of ``on_box``."""
        assemblies = tuple(source.assembly(span) for source in self.sources)
        inputs: list[Sequence[object]] = [
            [*map(TaskRef, source.keys(each))] if source.stored is None else [source.slice(span)]
            for source, each in zip(self.sources, assemblies, strict=True)
        ]
        rest = (part for each in inputs for part in each[1:])
        return List(box_of(span, self.chunks), assemblies, *rest), [each[0] for each in inputs]

    def tasks(self, blocks: Iterable[BlockId]) -> dict[Key, Task]:
        tasks = []
        key: Any
        for span in self._shared(blocks) if self.groups else map(alone, blocks):
            parts, firsts = self.parts(span)
            if not self.groups:
                key = self.name, *(each.start for each in span)
                tasks.append(Task(key, on_box, self.function, parts, *firsts))
                continue
            # The key says which blocks it holds, since another slice may be computed at once.
            key = f"grouped_{self.name}", *(n for each in span for n in (each.start, each.stop))
            tasks.append(Task(key, on_box, self.function, parts, *firsts))
            places = map(_places, span, self.chunks)
            for block, place in zip(product(*span), product(*places), strict=True):
                tasks.append(Task((self.name, *block), chunk.getitem, TaskRef(key), place))
        return {task.key: task for task in tasks}

    def every_task(self, name: str, *inputs: str) -> Iterator[Task]:
        """For all blocks and strips, under these names of the result and the sources."""
        names = {self.name: name}
        for source, given in zip(self.sources, inputs, strict=True):
            names[source.name] = given
            names |= {source.strips: f"{source.strips}-{given}"} if source.strips else {}
        plan = self.renamed(names.get)
        yield from plan.tasks(product(*map(range, plan.numblocks))).values()
        for source in (source for source in plan.sources if source.strips):
            yield from source.strip_tasks(product(*map(range, source.numblocks))).values()

    def _shared(self, blocks: Iterable[BlockId]) -> Iterator[Span]:
        assert self.groups
        numbers = [
            range(len(sizes))
            if len(sizes) == len(groups)
            else np.searchsorted(edges(groups), edges(sizes), "right").tolist()
            for sizes, groups in zip(self.chunks, self.groups, strict=True)
        ]
        members = defaultdict(list)
        for block in blocks:
            members[tuple(map(getitem, numbers, block))].append(block)
        return (span for group in members.values() for span in spans(self._completed(group)))

    def _completed(self, blocks: list[BlockId]) -> set[BlockId]:
        """With all blocks along the axes that the function needs whole."""
        found = set(blocks)
        for axis in getattr(self.function, "whole", ()):
            lines = {(block[:axis], block[axis + 1 :]) for block in found}
            found = {(*a, n, *z) for a, z in lines for n in range(self.numblocks[axis])}
        return found

    def renamed(self, rename: Callable[[Any], Any]) -> Plan:
        sources = tuple(source.renamed(rename) for source in self.sources)
        return replace(self, name=rename(self.name), sources=sources)


def _places(blocks: range, sizes: Sequence[int]) -> list[slice]:
    """Where blocks lie in their group."""
    if len(blocks) == 1:
        return [slice(None)]
    at = edges(sizes)
    return [slice(at[n] - at[blocks.start], at[n + 1] - at[blocks.start]) for n in blocks]
