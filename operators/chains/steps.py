"""Which layers of a graph can be run on any box. This reads Dask's internal ``Blockwise``."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dask.array import chunk
from dask.blockwise import Blockwise, blockwise_token
from dask.highlevelgraph import Layer
from dask.task_spec import Task, TaskRef
from dask.utils import key_split

from ..arrays import recycling
from ..arrays.halo.axis import Border
from ..arrays.halo.boxes import Local
from ..arrays.halo.padding import Halo
from ..arrays.halo.plan import Source
from ..arrays.types import Array, Box, Chunks, Shape

#: Python's operators, and the ufuncs that are the same on plain arrays. ``**`` has short cuts.
_OPERATORS: dict[object, np.ufunc | None] = {
    operator.pow: None,
    operator.abs: np.abs,
    operator.add: np.add,
    operator.and_: np.bitwise_and,
    operator.eq: np.equal,
    operator.floordiv: np.floor_divide,
    operator.ge: np.greater_equal,
    operator.gt: np.greater,
    operator.invert: np.invert,
    operator.le: np.less_equal,
    operator.lshift: np.left_shift,
    operator.lt: np.less,
    operator.mod: np.mod,
    operator.mul: np.multiply,
    operator.ne: np.not_equal,
    operator.neg: np.negative,
    operator.or_: np.bitwise_or,
    operator.pos: np.positive,
    operator.rshift: np.right_shift,
    operator.sub: np.subtract,
    operator.truediv: np.true_divide,
    operator.xor: np.bitwise_xor,
}


class pointwise(partial[Any]):
    """For ``map_blocks``: a function of ours whose every value follows from those in its place."""


class Step(NamedTuple):
    name: str
    function: Local
    inputs: tuple[Source, ...]
    chunks: Chunks


@dataclass(frozen=True)
class Pointwise(Local):
    task: Task
    #: By the task's names for them, its scalars, and in order its arrays.
    scalars: Mapping[str, object]
    arrays: tuple[str, ...]
    is_quick: bool = True

    @property
    def __name__(self) -> str:
        return str(key_split(self.task.key))

    def __call__(self, box: Box, /, *padded: Any) -> Array:
        values = {**self.scalars, **dict(zip(self.arrays, padded, strict=True))}
        function = self.task.func
        ufunc = function if isinstance(function, np.ufunc) else _OPERATORS.get(function)
        if any(type(x) is not np.ndarray or x.dtype.kind not in "biufc" for x in padded) or not (
            ufunc or function is chunk.astype
        ):
            result: Array = self.task(values)
            return result
        # Fresh memory would cost several times the arithmetic. Empty arrays tell the dtype.
        empty = {name: np.empty(0, values[name].dtype) for name in self.arrays}
        dtype = self.task(values | empty).dtype
        result = recycling.empty(np.broadcast_shapes(*(x.shape for x in padded)), dtype)
        if ufunc:
            ufunc(*(values[argument.key] for argument in self.task.args), out=result)
        else:
            result[...] = padded[0]
        return result

    def seconds(self, shape: Shape) -> float:
        # Arithmetic and casts are no ufuncs here, and most of the rest is transcendental.
        return 1e-9 * math.prod(shape) * (5 if isinstance(self.task.func, np.ufunc) else 1)


def step_of(name: str, layers: Mapping[str, Layer]) -> Step | None:
    """None if in doubt: ``x + 1`` and ``x.map_blocks(f)`` are the same kind of layer."""
    layer, step = layers.get(name), None
    if (plan := getattr(layer, "plan", None)) and isinstance(plan.function, Local):
        step = Step(plan.name, plan.function, plan.sources, plan.chunks)
    elif type(layer) is Blockwise and _is_pointwise(layer):
        step = _pointwise_step(layer, layers)
    # Unknown and empty lengths are not greater than 0.
    is_plain = (
        step and step.name == name and all(min(sizes) > 0 < sum(sizes) for sizes in step.chunks)
    )
    return step if is_plain else None


def _is_pointwise(layer: Blockwise) -> bool:
    task, axes = layer.task, layer.output_indices
    if layer.io_deps or layer.new_axes or layer.output_blocks or not axes:
        return False
    if not all(isinstance(argument, TaskRef) for argument in task.args):
        return False
    for value, indices in layer.indices:
        if not (
            _is_scalar(value) if indices is None else indices == axes[len(axes) - len(indices) :]
        ):
            return False
    keywords = dict(task.kwargs)
    # Dask wraps an operation that has a lazy scalar.
    function = keywords.pop("enforce_dtype_function", task.func)
    keywords.pop("enforce_dtype", None)
    if function is chunk.astype or isinstance(function, pointwise):
        return True
    return not keywords and (
        any(function is each for each in (*_OPERATORS, np.where, np.clip)) or _is_ufunc(function)
    )


def _is_scalar(value: object) -> bool:
    is_array = isinstance(value, np.ndarray) and not value.ndim
    return value is None or is_array or isinstance(value, int | float | complex | np.generic)


def _is_ufunc(function: object) -> bool:
    """Only NumPy's and SciPy's own, since ``frompyfunc`` makes one of anything."""
    if not isinstance(function, np.ufunc) or function.signature or function.nout > 1:
        return False
    homes = np, sys.modules.get("scipy.special")
    return any(getattr(home, function.__name__, None) is function for home in homes)


def _chunks(layer: Layer | None) -> Chunks | None:
    notes = getattr(layer, "collection_annotations", None) or {}
    return notes["chunks"] if notes.get("chunk_type", "").startswith("numpy.") else None


def _pointwise_step(layer: Blockwise, layers: Mapping[str, Layer]) -> Step | None:
    if (chunks := _chunks(layer)) is None:
        return None
    scalars, arrays = {}, {}
    for n, (value, indices) in enumerate(layer.indices):
        if indices is None:
            scalars[blockwise_token(n)] = value
            continue
        own = _chunks(layers.get(str(value)))
        if own is None or len(own) != len(indices):
            return None
        if any(a not in (b, (1,)) for a, b in zip(own[::-1], chunks[::-1], strict=False)):
            return None
        halo = Halo((Border(),) * len(own), read_only=True)
        arrays[blockwise_token(n)] = Source(str(value), own, halo)
    function = Pointwise(layer.task, scalars, tuple(arrays))
    return Step(layer.output, function, tuple(arrays.values()), chunks)
