"""A stage in a Dask graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..arrays.halo.boxes import Local, map_boxes
from ..arrays.halo.groups import grouped
from ..arrays.halo.padding import Halo
from ..arrays.inputs import BLOCK_ELEMENTS, result_meta
from ..arrays.types import Array, Box, Shape
from ..loop.call import TunedCall
from ..loop.naming import title_of
from .operator import Stencil
from .stage import Stage
from .tiles import boxes, tile_shape, valid_shape

#: For each position, where the settings are not known before they are computed.
_UNKNOWN_NANOSECONDS = 20


def filtered(stage: Stage, x: da.Array, tuning: Mapping[str, Any]) -> da.Array:
    """``tuning`` holds the user's keywords for ``TunedCall``."""
    groups = grouped(x.chunks, stage.halo, stage.is_ours, stage.whole)
    name = partial(stage.tuner_name, tuple(map(max, groups)))
    call = tuned(Stencil(stage.table, stage.is_ours), name, math.prod(map(len, groups)), tuning)
    inputs = [(x, replace(stage.halo.without(stage.whole), declared=x.dtype, read_only=True))]
    if (lazy := stage.apart()) is not None:
        inputs.append((lazy, Halo(())))
    function = StageCall(call, stage if lazy is None else None, stage.whole, stage.is_ours)
    return map_boxes(function, inputs, result_meta(x, x.ndim, stage.dtype), groups)


def tuned(
    operator: Stencil, name: Callable[[], str], rounds: float | None, tuning: Mapping[str, Any]
) -> TunedCall:
    options = dict(tuning)
    if options.get("name") is None:
        options["name"] = name()
        options["title"] = title_of(options["name"]).replace("_filter ", " ")
    if callable(context := tuning.get("context")):
        options["context"] = partial(_context, context)
    return TunedCall(operator, rounds=rounds, **options)


def _context(given: Callable[[Array, object], object], block: Array, stage: Stage) -> object:
    return given(block, stage.argument)


@dataclass(frozen=True)
class StageCall(Local):
    call: TunedCall
    #: None if it arrives with each box.
    stage: Stage | None
    whole: tuple[int, ...]
    is_quick: bool

    @property
    def __name__(self) -> str:
        return self.call.__name__

    def __call__(self, box: Box, /, *padded: Any) -> Array:
        return in_slabs(self.call, padded[0], (self.stage or padded[1]).at(box))

    def seconds(self, shape: Shape) -> float:
        if (stage := self.stage) is None:
            return 1e-9 * _UNKNOWN_NANOSECONDS * math.prod(shape)
        lengths = [n + k - 1 for n, k in zip(shape, stage.extent, strict=True)]
        block = np.broadcast_to(np.zeros((), stage.array_dtype), lengths)
        guesses, pinned = self.call.setting.operator.guess(block, stage), self.call.setting.variant
        # A short job does not wait for the compiler.
        ready = (cost for name, cost in guesses.items() if stage.table[name].needs != "numba")
        return guesses.get(pinned or "") or min(ready, default=math.inf)


def in_slabs(call: Callable[[Array, Stage], Array], block: Array, stage: Stage) -> Array:
    """Pads short axes a slab at a time, since the padding may be many times the block."""
    if stage.pads_short_axes or not (stage.whole and (short := stage.halo.on(stage.whole))):
        return call(block, stage)
    extent = stage.halo.without(stage.whole).extent
    valid = valid_shape(block.shape, extent)
    slab = tile_shape(valid, stage.extent, BLOCK_ELEMENTS, whole=stage.whole)
    if slab == valid or 0 in valid:
        return call(short.pad(block), stage)
    cut, result = {axis for axis, n in enumerate(slab) if n < valid[axis]}, None
    for read, write in boxes(valid, slab, extent):
        part = call(short.pad(block[read]), stage)
        if result is None:
            shape = [valid[axis] if axis in cut else n for axis, n in enumerate(part.shape)]
            result = np.empty_like(part, shape=shape)
        result[tuple(write[1 + a] if a in cut else slice(None) for a in range(block.ndim))] = part
    assert result is not None
    return result
