"""A plan as lazy layers of a high-level graph. This uses Dask's internal ``Blockwise``.

Where a box is a block, its layer is blockwise, so that Dask fuses it with all that follows into
one task; with an ordinary layer a convolution takes a fifth longer. A blockwise layer knows only
of a block's own strips, so their layer answers for the neighbours' when the graph is culled.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from copy import copy
from itertools import product
from typing import Any, Generic, TypeVar

import dask.array as da
from dask.base import clone_key, get_name_from_key
from dask.blockwise import Blockwise, BlockwiseDep, blockwise_token
from dask.graph_manipulation import chunks
from dask.highlevelgraph import HighLevelGraph, Layer
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from cuttlefish_dask.process.forks import lazy

from ..mapped import Mapped
from ..types import Array, Chunks
from .axis import Border
from .padding import Halo
from .plan import BlockId, Plan, Source, Unfused, alone, on_box

Spec = TypeVar("Spec", bound=Plan | Source)


def _renaming(keys: set[Key], seed: Hashable) -> Callable[[Any], Any]:
    names = {get_name_from_key(key) for key in keys}
    return lambda name: clone_key(name, seed) if name in names else name


class _Lazy(Layer, Generic[Spec]):
    """It makes the tasks of its blocks when it is read, which as a rule is after culling."""

    has_legacy_tasks = False
    #: None for all.
    wanted: set[BlockId] | None = None
    #: What ``bind`` has told it to wait for.
    awaited: tuple[Key, ...] = ()

    def __init__(self, spec: Spec) -> None:
        super().__init__()
        self.spec: Spec = spec

    @property
    @abstractmethod
    def name(self) -> str | None: ...

    @property
    @abstractmethod
    def inputs(self) -> list[str | None]: ...

    @abstractmethod
    def tasks(self, blocks: Iterable[BlockId]) -> dict[Key, Task]: ...

    def needed(self, asked: set[BlockId]) -> set[BlockId]:
        return asked

    def _blocks(self) -> Iterable[BlockId]:
        numblocks: tuple[int, ...] = self.spec.numblocks
        return product(*map(range, numblocks)) if self.wanted is None else self.wanted

    @lazy
    def _tasks(self) -> dict[Key, Task]:
        tasks = self.tasks(self._blocks())
        for key, task in tasks.items() if self.awaited else ():
            tasks[key] = Unfused(key, chunks.bind, task, *map(TaskRef, self.awaited))
        return tasks

    def __getitem__(self, key: Key) -> Task:
        return self._tasks[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._tasks)

    def __len__(self) -> int:
        if self.wanted is not None:
            return len(self._tasks)
        groups = getattr(self.spec, "groups", None) or [()]
        return math.prod(self.spec.numblocks) + math.prod(map(len, groups))

    def is_materialized(self) -> bool:
        return "_tasks" in vars(self)

    def get_output_keys(self) -> set[Any]:
        name, blocks = self.name, self._blocks()
        return {(name, *block) for block in blocks}

    def _with(self, **changes: object) -> _Lazy[Spec]:
        layer = copy(self)
        vars(layer).pop("_tasks", None)
        vars(layer).update(changes)
        return layer

    def cull(
        self, keys: set[Any], all_hlg_keys: Collection[Key]
    ) -> tuple[Layer, Mapping[Key, set[Key]]]:
        name = self.name
        needed = self.needed({key[1:] for key in keys if type(key) is tuple and key[0] == name})
        layer = self._with(wanted=needed if self.wanted is None else needed & self.wanted)
        return layer, {key: set(task.dependencies) for key, task in layer.items()}

    def clone(
        self, keys: set[Key], seed: Hashable, bind_to: Key | None = None
    ) -> tuple[Layer, bool]:
        rename = _renaming(keys, seed)
        is_leaf = all(rename(name) == name for name in (*self.inputs, *self.awaited))
        more = [bind_to] if is_leaf and bind_to is not None else []
        awaited = (*map(rename, self.awaited), *more)
        return self._with(spec=self.spec.renamed(rename), awaited=awaited, plan=None), bool(more)


class StripLayer(_Lazy[Source]):
    def __init__(self, source: Source, for_neighbours: bool) -> None:
        super().__init__(source)
        self.for_neighbours = for_neighbours

    @property
    def name(self) -> str | None:
        return self.spec.strips

    @property
    def inputs(self) -> list[str | None]:
        return [self.spec.name]

    def tasks(self, blocks: Iterable[BlockId]) -> dict[Key, Task]:
        return self.spec.strip_tasks(blocks)

    def needed(self, asked: set[BlockId]) -> set[BlockId]:
        source = self.spec
        if not self.for_neighbours or len(asked) == math.prod(source.numblocks):
            return asked
        return {key[1:] for block in asked for key in source.keys(source.assembly(alone(block)))}


class GroupLayer(_Lazy[Plan]):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        #: For whoever would rewrite the graph. A clone has none, since it may be bound.
        self.plan: Plan | None = plan

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def inputs(self) -> list[str | None]:
        return [name for source in self.spec.sources for name in (source.name, source.strips)]

    def tasks(self, blocks: Iterable[BlockId]) -> dict[Key, Task]:
        return self.spec.tasks(blocks)


class _PerBlock(BlockwiseDep, Generic[Spec]):
    produces_tasks = False

    def __init__(self, spec: Spec) -> None:
        self.spec: Spec = spec
        self.numblocks = spec.numblocks


class _Parts(_PerBlock[Plan]):
    def __getitem__(self, block: BlockId) -> object:
        return self.spec.parts(alone(block))[0]

    def __dask_tokenize__(self) -> object:
        return "parts", self.spec.name


class _Slices(_PerBlock[Source]):
    def __getitem__(self, block: BlockId) -> object:
        return self.spec.slice(alone(block))

    def __dask_tokenize__(self) -> object:
        return "slices", self.spec.name, repr(self.spec.halo.borders)


def _blockwise(
    name: str, function: Callable[..., object], *args: object, inputs: list[Any], ndims: list[int]
) -> tuple[Any, ...]:
    """The first arguments of a ``Blockwise``. The first input has the result's axes."""
    axes = [f".{axis}" for axis in range(ndims[0])]
    task = Task(name, function, *args, *(TaskRef(blockwise_token(n)) for n in range(len(inputs))))
    return (
        name,
        axes,
        task,
        [(x, axes[len(axes) - n :]) for x, n in zip(inputs, ndims, strict=True)],
    )


class BlockLayer(Blockwise):
    #: As for ``GroupLayer``.
    plan: Plan | None = None

    @classmethod
    def of(cls, plan: Plan) -> BlockLayer:
        firsts = [(s.name if s.stored is None else _Slices(s), s) for s in plan.sources]
        pairs = [*firsts, *((s.strips, s) for s in plan.sources if s.strips)]
        inputs = [_Parts(plan), *(each for each, _ in pairs)]
        ndims = [len(plan.chunks), *(len(source.chunks) for _, source in pairs)]
        numblocks = {each: source.numblocks for each, source in pairs if isinstance(each, str)}
        name, axes, task, indices = _blockwise(
            plan.name, on_box, plan.function, inputs=inputs, ndims=ndims
        )
        layer = cls(name, axes, task, indices, numblocks)
        layer.plan = plan
        return layer

    def clone(
        self, keys: set[Key], seed: Hashable, bind_to: Key | None = None
    ) -> tuple[Layer, bool]:
        layer, bound = super().clone(keys, seed, bind_to)
        assert isinstance(layer, Blockwise)
        # The neighbours' keys have new names too.
        io_deps, label = dict(layer.io_deps), str(layer.indices[0][0])
        old = io_deps.pop(label)
        assert isinstance(old, _Parts)
        parts = _Parts(old.spec.renamed(_renaming(keys, seed)))
        indices = [(parts, layer.output_indices), *layer.indices[1:]]
        numblocks = {name: n for name, n in layer.numblocks.items() if name != label}
        same = layer.output, layer.output_indices, layer.task, indices, numblocks
        return BlockLayer(*same, annotations=layer.annotations, io_deps=io_deps), bound


class _Sliced(Blockwise):
    stored: Array | Mapped


def _same(block: object) -> object:
    return block


def sliced(name: str, stored: Array | Mapped, sizes: Chunks, meta: Array) -> da.Array:
    """``da.from_array``, from which ``stored_in`` gets the array back."""
    slices = _Slices(Source(name, sizes, Halo((Border(),) * len(sizes)), stored))
    _, axes, task, indices = _blockwise(name, _same, inputs=[slices], ndims=[len(sizes)])
    layer = _Sliced(name, axes, task, indices, {})
    layer.stored = stored
    return da.Array(HighLevelGraph({name: layer}, {name: set()}), name, sizes, meta=meta)


def stored_in(graph: HighLevelGraph, name: str) -> Array | Mapped | None:
    layer = graph.layers.get(name)
    return layer.stored if isinstance(layer, _Sliced) else None


def graph_of(plan: Plan) -> tuple[dict[str, Layer], dict[str, set[str]]]:
    """The layers of a plan, and the names of those that each depends on."""
    layers: dict[str, Layer] = {plan.name: GroupLayer(plan) if plan.groups else BlockLayer.of(plan)}
    dependencies = {plan.name: {s.name for s in plan.sources if s.stored is None}}
    for source in plan.sources:
        if source.strips:
            layers[source.strips] = StripLayer(source, for_neighbours=not plan.groups)
            dependencies[source.strips] = {source.name}
            dependencies[plan.name].add(source.strips)
    return layers, dependencies
