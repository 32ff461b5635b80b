"""The halo as layers of a high-level graph. This uses Dask's internal ``Blockwise``.

Assembling is a blockwise layer, so that Dask fuses it with the function and all that follows
into one task; with an ordinary layer a convolution takes a fifth longer. A blockwise layer knows
only of a block's own rim, so the layer of rims answers for the neighbours' when the graph is
culled.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import Any, cast

import dask.array as da
from dask.base import clone_key
from dask.blockwise import Blockwise, BlockwiseDep, blockwise_token
from dask.graph_manipulation import chunks
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from ..types import Array, Chunks
from . import groups
from .padding import Exchange, Halo, Unfused


class Rims(MaterializedLayer):
    def __init__(
        self,
        tasks: Mapping[Key, Task],
        exchange: Exchange,
        annotations: Mapping[str, object] | None = None,
    ) -> None:
        super().__init__(tasks, annotations)
        self.exchange = exchange

    def cull(
        self, keys: set[Any], all_hlg_keys: Collection[Key]
    ) -> tuple[Rims, Mapping[Key, set[Key]]]:
        asked = (key for key in keys if key in self.mapping)
        sources = self.exchange.sources
        needed: set[Key] = {(key[0], *block) for key in asked for block in sources(key[1:])}
        layer, dependencies = super().cull(needed & self.mapping.keys(), all_hlg_keys)
        return Rims(dict(layer), self.exchange, self.annotations), dependencies

    def clone(
        self, keys: set[Key], seed: Hashable, bind_to: Key | None = None
    ) -> tuple[Rims, bool]:
        # The inherited method renames a task but not what it refers to.
        tasks: dict[Key, Task] = {}
        bound = False
        for key, task in self.items():
            new, renamed = (
                clone_key(key, seed),
                {k: clone_key(k, seed) for k in task.dependencies & keys},
            )
            tasks[new] = task.substitute(renamed, key=new)
            if bind_to is not None and not renamed:
                tasks[new], bound = Unfused(new, chunks.bind, tasks[new], TaskRef(bind_to)), True
        return Rims(tasks, self.exchange, self.annotations), bound


class Neighbours(BlockwiseDep):
    """For each block, how to assemble it, followed by the rims that this takes."""

    produces_tasks = False

    def __init__(self, exchange: Exchange, rims: str) -> None:
        self.exchange, self.rims, self.numblocks = exchange, rims, exchange.numblocks

    def __getitem__(self, block: tuple[int, ...]) -> List:
        assembly, others = self.exchange.assembly(block)
        return List(assembly, *(TaskRef((self.rims, *other)) for other in others))

    def __dask_tokenize__(self) -> tuple[str, str]:
        return "neighbours", self.rims


class Assemblies(Blockwise):
    def clone(self, *args: Any, **kwargs: Any) -> tuple[Assemblies, bool]:
        layer, bound = super().clone(*args, **kwargs)
        assert isinstance(layer, Blockwise)
        [(label, neighbours)] = self.io_deps.items()
        assert isinstance(neighbours, Neighbours)
        # The rims have a new name, and the neighbours with them.
        for (old, _), (new, _) in zip(self.indices, layer.indices, strict=False):
            if old == neighbours.rims:
                neighbours = Neighbours(neighbours.exchange, str(new))
        indices = [(neighbours, layer.output_indices), *layer.indices[1:]]
        numblocks = {name: n for name, n in layer.numblocks.items() if name != label}
        parts = layer.output, layer.output_indices, layer.task, indices, numblocks
        return Assemblies(*parts, annotations=layer.annotations), bound


def assemble(neighbours: list[Any], block: Array, own_rim: object = None) -> Array:
    assembly, *rims = neighbours
    assembled: Array = assembly(block, *rims)
    return assembled


def padded(x: da.Array, halo: Halo) -> da.Array:
    token = tokenize(x, halo)
    name, rims, exchange = f"halo-{token}", f"halo_rim-{token}", Exchange(halo, x.chunks)
    graph = cast(HighLevelGraph, x.__dask_graph__())
    layers, dependencies = dict(graph.layers), dict(graph.dependencies)
    arrays, dependencies[name] = [x.name], set(x.__dask_layers__())
    if tasks := exchange.rim_tasks(rims, x.name):
        layers[rims], dependencies[rims] = Rims(tasks, exchange), set(x.__dask_layers__())
        arrays.append(rims)
        dependencies[name].add(rims)
    inputs: list[Neighbours | str] = [Neighbours(exchange, rims), *arrays]
    axes = [f".{axis}" for axis in range(x.ndim)]
    task = Task(name, assemble, *(TaskRef(blockwise_token(n)) for n in range(len(inputs))))
    layers[name] = Assemblies(
        name, axes, task, [(each, axes) for each in inputs], dict.fromkeys(arrays, x.numblocks)
    )
    sizes = tuple(axis.padded for axis in exchange.axes)
    return da.Array(HighLevelGraph(layers, dependencies), name, sizes, meta=x)


def regrouped(x: da.Array, sizes: Chunks) -> da.Array:
    name = f"regroup-{tokenize(x, sizes)}"
    tasks = groups.tasks(name, x.name, x.chunks, sizes)
    graph = HighLevelGraph.from_collections(name, tasks, [cast(Any, x)])
    return da.Array(graph, name, sizes, meta=x)
