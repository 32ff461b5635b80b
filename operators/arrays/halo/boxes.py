"""Map a function over padded boxes of arrays, on either array backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast

import dask.array as da
from dask.highlevelgraph import HighLevelGraph
from dask.tokenize import tokenize
from dask.utils import funcname

from ..types import Array, Box, Chunks, Shape
from . import layers
from .padding import Halo
from .plan import Plan, Source


class Local(ABC):
    """A function whose results depend only on what lies within its halo, so any box will do."""

    #: The axes that a box must hold all of.
    whole: tuple[int, ...] = ()
    #: True if a small block takes less time than its task, so that several should share one.
    is_quick: bool = False

    @property
    @abstractmethod
    def __name__(self) -> str: ...

    @abstractmethod
    def __call__(self, box: Box, /, *padded: Any) -> Array:
        """The result within the box."""

    @abstractmethod
    def seconds(self, shape: Shape) -> float:
        """The rough cost of a box of this shape."""


def map_boxes(
    function: Callable[..., object],
    inputs: Sequence[tuple[da.Array, Halo]],
    meta: Array,
    groups: Chunks | None = None,
    chunks: Chunks | None = None,
) -> da.Array:
    """``function(box, *padded)`` for the blocks of the first input. The others may be broadcast.

    Parameters
    ----------
    groups
        Larger chunks, within which the blocks that are computed share one box.
    chunks
        Those of the result, if they are not the first input's.
    """
    arrays, given = [x for x, _ in inputs], inputs[0][0].chunks
    for x, halo in inputs:
        halo.check(x.chunks)
    name = f"{funcname(function)}-{tokenize(function, inputs, meta.dtype)}"
    if da.array_expr_enabled():
        from . import expr

        sources = [Source(x.name, x.chunks, halo) for x, halo in inputs]
        plan = Plan.of(name, function, sources, given, groups or given)
        return expr.collection(name, plan.every_task, arrays, chunks or given, meta)
    graphs = {x.name: cast(Any, x).__dask_graph__() for x in arrays}
    sources = [
        Source(x.name, x.chunks, halo, layers.stored_in(graphs[x.name], x.name))
        for x, halo in inputs
    ]
    own = HighLevelGraph(*layers.graph_of(Plan.of(name, function, sources, given, groups or given)))
    used = (graph for key, graph in graphs.items() if key in own.dependencies[name])
    return da.Array(HighLevelGraph.merge(*used, own), name, chunks or given, meta=meta)


def with_halo(box: Box, block: Array) -> Array:
    return block


def padded(x: da.Array, halo: Halo) -> da.Array:
    """The array whose blocks are those of ``x`` with their halos."""
    if not halo:
        return x
    halo.check(x.chunks)
    chunks = tuple(
        tuple(size + sum(pad) for size, pad in zip(sizes, pads, strict=True)) if border else sizes
        for sizes, pads, border in zip(x.chunks, halo.pads(x.chunks), halo.borders, strict=True)
    )
    return map_boxes(with_halo, [(x, halo)], x._meta, chunks=chunks)
