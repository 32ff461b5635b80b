"""Operators that consume their halo, so that nothing is computed only to be trimmed."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from ..arrays.alignment import aligned
from ..arrays.block_call import BlockCall
from ..arrays.halo.groups import grouped
from ..arrays.halo.padding import Halo
from ..arrays.inputs import BLOCK_ELEMENTS, padded, regrouped, result_meta
from ..arrays.types import Array, DType, Shape
from ..loop.call import TunedCall
from ..loop.operator import Operator
from .results import masked_like
from .tiles import boxes, tile_shape


class Plan(NamedTuple):
    """What a filter works out once, when the graph is built."""

    halo: Halo
    #: Handed to the variants after the padded block.
    args: tuple[object, ...]
    dtype: DType
    #: The tuner's name, unless the user gives one.
    name: str
    #: What the variants need of ``map_blocks``, such as ``block_id``.
    keywords: tuple[str, ...] = ()


class Filter(Operator, ABC):
    """An operator whose variants take a padded block and return one without the halo."""

    #: True if a small block takes less time than its task, so that several should share one.
    is_quick = True
    #: True if the variants take short axes as they are.
    pads_short_axes = False

    @abstractmethod
    def plan(self, x: da.Array, /, *args: Any, **kwargs: Any) -> Plan:
        """Check the arguments for the whole array ``x`` and prepare them for the variants."""


def filtered(
    operator: Filter, x: da.Array, args: Sequence[object], tuning: Mapping[str, Any]
) -> da.Array:
    [given] = [whole] = aligned([x])
    plan = operator.plan(whole, *args)
    if (groups := grouped(given.chunks, plan.halo, operator.is_quick)) != given.chunks:
        whole = regrouped(given, groups)
        plan = operator.plan(whole, *args)
    short = plan.halo.short_axes(x.shape)
    halo = replace(plan.halo.on({*range(x.ndim)} - {*short}), declared=whole.dtype)
    name = plan.name if tuning.get("name") is None else tuning["name"]
    call = TunedCall(operator, **{**tuning, "name": name}, rounds=math.prod(whole.numblocks))
    function: Any = BlockCall(call, plan.keywords, None, {}) if plan.keywords else call
    if short and not operator.pads_short_axes:
        function = InSlabs(call, plan.halo.on(short), halo.extent, plan.dtype)
    meta = result_meta(whole, whole.ndim, plan.dtype)
    blocks = padded(whole, halo)
    result: da.Array = da.map_blocks(function, blocks, *plan.args, chunks=whole.chunks, meta=meta)
    return result if whole is given else regrouped(result, given.chunks)


@dataclass(frozen=True)
class InSlabs:
    """Pads short axes a slab at a time, since the padding may be many times the block."""

    call: TunedCall
    short: Halo
    #: The window on the other axes, which are padded already.
    extent: Shape
    dtype: DType

    @property
    def __name__(self) -> str:
        return self.call.__name__

    def __call__(self, block: Array, *args: object) -> Array:
        valid = tuple(n - k + 1 for n, k in zip(block.shape, self.extent, strict=True))
        slab = tile_shape(valid, tuple(map(max, self.extent, self.short.extent)), BLOCK_ELEMENTS)
        result = np.empty(valid, self.dtype)
        if np.ma.isMaskedArray(block):
            result = masked_like(block, result, np.zeros(valid, bool))
        for read, write in boxes(valid, slab, self.extent) if result.size else ():
            result[write[1:]] = self.call(self.short.pad(block[read[1:]]), *args)
        return result
