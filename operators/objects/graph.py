"""Steps of a Dask graph, on either array backend.

What passes between the steps is held as Dask arrays whose blocks are any objects. Dask then fuses
the steps that go block by block with whatever comes before and after them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from ..arrays.recycling import keep_room
from ..arrays.types import Array, Chunks
from .tree import nodes


def opaque(ndim: int = 0) -> Array:
    """The meta of a step whose blocks are not arrays."""
    return np.empty((0,) * ndim, object)


def from_tasks(
    label: str,
    tasks: Callable[..., Iterator[Task]],
    inputs: Sequence[Any],
    chunks: Chunks = (),
    meta: Array | None = None,
) -> da.Array:
    """The array that ``tasks(name, *names_of_inputs)`` computes."""
    meta = opaque(len(chunks)) if meta is None else meta
    name = f"{label}-{tokenize(tasks, chunks, meta.dtype, [x.name for x in inputs])}"
    if da.array_expr_enabled():
        from ..arrays.halo.expr import collection

        return collection(name, tasks, inputs, chunks, meta)
    layer = {task.key: task for task in tasks(name, *(x.name for x in inputs))}
    return da.Array(HighLevelGraph.from_collections(name, layer, inputs), name, chunks, meta=meta)


@dataclass(frozen=True)
class _OnBlock:
    label: str
    function: Callable[..., object]
    starts: tuple[Sequence[int], ...]

    @property
    def __name__(self) -> str:
        return self.label

    def __call__(self, *blocks: Any, block_id: tuple[int, ...] = ()) -> object:
        keep_room()
        corner = tuple(each[i] for each, i in zip(self.starts, block_id, strict=True))
        return self.function(corner, *blocks)


def _starts(sizes: tuple[int, ...]) -> Sequence[int]:
    """Every task carries these, so a range stands for them where it can."""
    if len(set(sizes[:-1])) == 1:
        return range(0, sizes[0] * len(sizes), sizes[0])
    return [0, *accumulate(sizes[:-1])]


def per_block(
    label: str, function: Callable[..., object], *arrays: da.Array, meta: Array | None = None
) -> da.Array:
    """``function(corner, *blocks)``, in the chunks of the first array. The others broadcast."""
    chunks = arrays[0].chunks
    step = _OnBlock(label, function, tuple(map(_starts, chunks)))
    meta = opaque(len(chunks)) if meta is None else meta
    found: da.Array = da.map_blocks(step, *arrays, chunks=chunks, meta=meta)
    return found


def reduced(label: str, combine: Callable[..., object], x: da.Array, *shared: da.Array) -> da.Array:
    """Blocks joined in a tree by ``combine(*shared, *neighbours)``, as one block with no axes."""
    return from_tasks(label, partial(_reduction, combine, x.chunks), [x, *shared])


def _reduction(
    combine: Callable[..., object], chunks: Chunks, name: str, blocks: str, *shared: str
) -> Iterator[Task]:
    tree = list(nodes(chunks))
    keys: dict[object, Any] = {
        node.place: (f"partial_{name}", *node.place) if node.children else (blocks, *node.place[1:])
        for node in tree
    }
    keys[tree[-1].place] = (name,)
    for node in (node for node in tree if node.children):
        needed = [*((each,) for each in shared), *(keys[child] for child in node.children)]
        yield Task(keys[node.place], combine, *map(TaskRef, needed))


def applied(
    label: str,
    function: Callable[..., object],
    *inputs: da.Array,
    shape: Sequence[Any] = (),
    meta: Array | None = None,
) -> da.Array:
    """``function(*inputs)`` as one block. An input with axes arrives as one array."""
    tasks = partial(_application, function, [x.numblocks for x in inputs], len(shape))
    return from_tasks(label, tasks, inputs, tuple((n,) for n in shape), meta)


def _application(
    function: Callable[..., object],
    grids: list[tuple[int, ...]],
    ndim: int,
    name: str,
    *inputs: str,
) -> Iterator[Task]:
    arguments = [
        Task(None, _joined, grid, *(TaskRef((each, *index)) for index in np.ndindex(grid)))
        for each, grid in zip(inputs, grids, strict=True)
    ]
    yield Task((name, *[0] * ndim), function, *arguments)


def as_delayed(x: da.Array) -> Delayed:
    """The one block of an array with no axes."""
    if da.array_expr_enabled():
        return Delayed(x.__dask_keys__()[0], x.__dask_graph__())
    # Fusing single tasks would drop the futures of a persisted input, and so release its blocks.
    with dask.config.set({"optimization.fuse.active": False}):
        found: Delayed = x.to_delayed().item()
    return found


def _joined(grid: tuple[int, ...], *blocks: Any) -> Any:
    if len(blocks) == 1:
        return blocks[0]
    step = len(blocks) // grid[0]
    rows = [_joined(grid[1:], *blocks[at : at + step]) for at in range(0, len(blocks), step)]
    return np.concatenate(rows, axis=-len(grid))
