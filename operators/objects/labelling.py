"""Connected components in a Dask graph.

Each block is labelled on its own and kept as runs. Outlines go up a tree, answers come down it,
and each block is then painted with its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from ..arrays.types import Array, Chunks, DType, Shape
from ..loop.call import TunedCall
from ..loop.naming import stable_name, title_of
from .connectivity import linked_axes
from .exactness.merging import Merging, Outline, Piece, handed_down
from .graph import applied, from_tasks, per_block
from .memory import narrowed
from .operator import Labelling
from .runs import Runs, unravelled
from .tree import nodes
from .variants.base import Foreground

#: Up to so many pixels, a box that is not the whole array takes its blocks' runs and outlines them
#: itself. Moving the runs costs less than a task for each.
_SMALL_BOX = 2**24


@dataclass(frozen=True, eq=False)
class Components:
    """The objects of an array that has axes, and no empty block."""

    label: str
    x: da.Array
    #: Symmetric, with a true centre and three values along each axis.
    structure: Array
    #: The user's keywords for ``TunedCall``.
    tuning: Mapping[str, Any]

    def numbered(self, wrapped: tuple[int, ...], dtype: DType) -> tuple[da.Array, da.Array]:
        """The labels, and how many there are."""
        pieces = per_block(self.label, partial(_counted, self._labeller()), self.x)
        top, numbers = self._answers(pieces, wrapped, counts=True)
        count = applied("count", partial(_count, dtype), top, meta=np.empty((), dtype))
        return self._painted(partial(_with_numbers, dtype), pieces, numbers, dtype), count

    def larger_than(self, size: float) -> da.Array:
        """True in the objects that have more pixels than this."""
        return self._selected(partial(_sized, self._labeller()), [], size, False)

    def reached(self, seeds: da.Array, from_outside: bool) -> da.Array:
        """True in the seeds, and in the objects that touch one or, if so, the array's edge."""
        shape = self.x.shape if from_outside else None
        return self._selected(partial(_seeded, self._labeller(), shape), [seeds], 0, False)

    def filled(self) -> da.Array:
        """True except in the parts of the background that touch the array's edge."""
        return self._selected(partial(_background, self._labeller(), self.x.shape), [], 0, True)

    def _selected(
        self, weigh: Callable[..., Piece], others: list[da.Array], most: float, inverts: bool
    ) -> da.Array:
        pieces = per_block(self.label, weigh, self.x, *others)
        _, totals = self._answers(pieces, (), counts=False)
        return self._painted(partial(_with_flags, most, inverts), pieces, totals, np.dtype(bool))

    def _labeller(self) -> _Labeller:
        options = dict(self.tuning)
        if options.get("name") is None:
            # Blocks within a factor of about 16, so that a toy array misleads no real job.
            size = round(math.log(math.prod(map(max, self.x.chunks)), 16))
            prefix = f"{self.label}-{self.x.ndim}d"
            options["name"] = stable_name(prefix, size, self.structure.ravel().tolist())
            options["title"] = title_of(options["name"])
        if callable(context := options.get("context")):
            options["context"] = partial(_context, context)
        call = TunedCall(Labelling(), rounds=math.prod(self.x.numblocks), **options)
        return _Labeller(call, self.structure)

    def _answers(
        self, pieces: da.Array, wrapped: tuple[int, ...], counts: bool
    ) -> tuple[da.Array, da.Array]:
        """The outline of the whole array, and the answers for each block's objects."""
        merging, chunks = Merging(self.x.shape, self.structure, wrapped, counts), self.x.chunks
        top = from_tasks("outline", partial(_upwards, merging, chunks), [pieces])
        return top, from_tasks("answers", partial(_downwards, chunks), [top], chunks)

    def _painted(
        self, paint: Callable[..., Array], pieces: da.Array, answers: da.Array, dtype: DType
    ) -> da.Array:
        meta = np.empty((0,) * self.x.ndim, dtype)
        return per_block("paint", paint, pieces, answers, meta=meta)


def _upwards(merging: Merging, chunks: Chunks, name: str, pieces: str) -> Iterator[Task]:
    tree = list(nodes(chunks))
    boxes = {node.place: node.box for node in tree}
    for node in (node for node in tree if node.children):
        is_root, pixels = node is tree[-1], math.prod(stop - start for start, stop in node.box)
        parts: list[Task | TaskRef] = []
        for child in node.children:
            key: Key = (f"partial_{name}", *child)
            if not child[0]:
                outline = Task(key, merging.outline, boxes[child], TaskRef((pieces, *child[1:])))
                if pixels <= _SMALL_BOX and not is_root:
                    parts.append(outline)
                    continue
                yield outline
            parts.append(TaskRef(key))
        both: Key = (f"merge_{name}", *node.place)
        yield Task(both, merging.merged, node.box, *parts)
        key = (name,) if is_root else (f"partial_{name}", *node.place)
        yield Task(key, getitem, TaskRef(both), 0)
        yield Task((f"links_{name}", *node.place), getitem, TaskRef(both), 1)


def _downwards(chunks: Chunks, name: str, top: str) -> Iterator[Task]:
    tree = list(nodes(chunks))
    for node in tree:
        links = TaskRef((f"links_{top}", *node.place))
        answers = [] if node is tree[-1] else [TaskRef((f"partial_{name}", *node.place))]
        for part, child in enumerate(node.children):
            key = (f"partial_{name}", *child) if child[0] else (name, *child[1:])
            yield Task(key, handed_down, part, links, *answers)


def _context(given: Callable[[Array, Array], object], block: Foreground) -> object:
    return given(block.mask, block.structure)


@dataclass(frozen=True, eq=False)
class _Labeller:
    call: TunedCall
    structure: Array

    def __call__(self, mask: Array, weigh: Callable[[Foreground], Array] | None = None) -> Piece:
        """``weigh`` gives a count for each true run."""
        block = Foreground.of(mask, self.structure)
        numbers = self.call(block)
        values = np.zeros(len(block.runs.values), numbers.dtype)
        values[block.which] = numbers
        runs = Runs(mask.shape, narrowed(block.runs.lengths), narrowed(values))
        if weigh is None:
            return Piece(runs, None)
        return Piece(runs, np.bincount(numbers, weigh(block))[1:].astype(np.int64))


def _true(block: Array) -> Array:
    return np.asarray(np.ma.filled(block, 0), bool)


def _at_edge(shape: Shape, corner: Shape, block: Foreground) -> Array:
    """Which runs have a neighbour outside the array."""
    at, found = unravelled(block.starts, block.mask.shape, corner), np.zeros_like(block.which, bool)
    for axis in linked_axes(block.structure):
        stops = at[axis] + (block.lengths if axis == len(shape) - 1 else 1)
        found |= (at[axis] == 0) | (stops == shape[axis])
    return found


def _counted(labeller: _Labeller, corner: Shape, block: Array) -> Piece:
    return labeller(_true(block))


def _sized(labeller: _Labeller, corner: Shape, block: Array) -> Piece:
    return labeller(_true(block), lambda found: found.lengths)


def _background(labeller: _Labeller, shape: Shape, corner: Shape, block: Array) -> Piece:
    return labeller(~_true(block), partial(_at_edge, shape, corner))


def _seeded(
    labeller: _Labeller, shape: Shape | None, corner: Shape, block: Array, seeds: Array
) -> Piece:
    seeds = _true(seeds)

    def weigh(found: Foreground) -> Array:
        # No seed lies between two runs.
        seeded: Array = np.logical_or.reduceat(seeds.ravel(), found.starts)
        return seeded if shape is None else seeded | _at_edge(shape, corner, found)

    return labeller(_true(block) | seeds, weigh)


def _count(dtype: DType, top: Outline) -> object:
    return top.weights.sum(dtype=dtype)


def _with_numbers(dtype: DType, corner: Shape, piece: Piece, numbers: Array) -> Array:
    return piece.runs.painted(np.append(0, numbers + 1).astype(dtype)[piece.runs.values])


def _with_flags(most: float, inverts: bool, corner: Shape, piece: Piece, totals: Array) -> Array:
    return piece.runs.painted((np.append(False, totals > most) ^ inverts)[piece.runs.values])
