"""A selection network run along the rows of a tile, by NumPy or by a compiled loop."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays.types import Array, DType
from ...stencil.memory import remembered, scratch
from ...stencil.tiles import corner, valid_shape
from ...stencil.windows import span
from ..selection import Selection
from .base import RankVariant, not_extremes
from .wiring import UNUSED, Network, network

#: The most values in a window. Networks grow faster than that.
_LARGEST = 400
#: ``execute(memory, steps, moving, pixels, stretch)``. Steps hold addresses in the memory, of which
#: those below ``moving`` are in the tile or the result, and advance with each stretch of pixels.
Execute = Callable[[Array, Array, int, int, int], None]
_compiled: set[DType] = set()


class _Machine(NamedTuple):
    execute: Execute
    #: The most bytes of one register, and of them all.
    register_bytes: int
    total_bytes: int
    #: Rough nanoseconds of a step, and for each byte that it compares.
    step: float
    byte: float

    def stretch(self, wired: Network, dtype: DType) -> int:
        """The pixels that go through the network together: whole cache lines of them."""
        nbytes = min(self.register_bytes, self.total_bytes // (wired.rows - wired.inputs))
        return max(nbytes // 64, 1) * 64 // dtype.itemsize


def _network(selection: Selection) -> Network:
    window = selection.window
    # Where the window does not lie along the last axis, it is about to be transposed.
    columns = next(k for k in reversed(window.extent) if k > 1)
    return remembered(
        ("network", window.token, selection.rank),
        lambda: network(window.footprint.reshape(-1, columns), selection.rank),
        1024 * window.count,
    )


def _addressed(wired: Network, rows: Array) -> Array:
    a, a_shift, b, b_shift, low, high, more = wired.steps.T
    targets = (np.where(row == UNUSED, UNUSED, rows[row]) for row in (low, high))
    return np.stack([rows[a] + a_shift, rows[b] + b_shift, *targets, more], axis=1)


def _run(machine: _Machine, tile: Array, selection: Selection) -> Array:
    wired, extent = _network(selection), selection.window.extent
    valid = valid_shape(tile.shape, extent)
    registers, line = wired.rows - wired.inputs - 1, 64 // tile.itemsize
    stretch = machine.stretch(wired, tile.dtype)

    def lines(elements: int) -> int:
        """An odd number of cache lines, so that rows spread over the whole cache."""
        return (-(-elements // line) | 1) * line

    room, register = lines(tile.size + extent[-1]), lines(stretch + extent[-1])

    def addresses() -> Array:
        inputs = np.ravel_multi_index(np.indices((*extent[:-1], 1)), tile.shape).ravel()
        return _addressed(wired, np.r_[inputs, room, 2 * room + register * np.arange(registers)])

    key = "steps", selection.window.token, selection.rank, tile.shape, line, stretch
    memory = scratch("network", (2 * room + registers * register + line,), tile.dtype)
    memory = memory[-memory.ctypes.data % 64 // tile.itemsize :]
    memory[: tile.size].reshape(tile.shape)[...] = tile
    steps = remembered(key, addresses)
    machine.execute(memory, steps, 2 * room, span(valid, tile.shape), stretch)
    return memory[room + wired.shift :][: tile.size].reshape(tile.shape)[corner(valid)]


def _by_numpy(memory: Array, steps: Array, moving: int, pixels: int, stretch: int) -> None:
    for start in range(0, pixels, stretch):
        placed = steps + start * ((steps >= 0) & (steps < moving))
        placed[:, -1] = steps[:, -1] + min(stretch, pixels - start)
        for a, b, low, high, n in placed.tolist():
            one, other = memory[a : a + n], memory[b : b + n]
            if low != UNUSED:
                np.minimum(one, other, out=memory[low : low + n])
            if high != UNUSED:
                np.maximum(one, other, out=memory[high : high + n])


def _by_numba(memory: Array, steps: Array, moving: int, pixels: int, stretch: int) -> None:
    from .loops import compare_rows

    compare_rows(memory, steps, moving, pixels, stretch)
    _compiled.add(memory.dtype)


def _refusal(selection: Selection, dtype: DType) -> str | None:
    too_large = "the window is too large" if selection.window.count > _LARGEST else None
    return not_extremes(selection, dtype) or too_large


def _cost(machine: _Machine, selection: Selection, dtype: DType) -> float:
    wired = _network(selection)
    each = machine.byte * dtype.itemsize + machine.step / machine.stretch(wired, dtype)
    return 0.1 * dtype.itemsize + each * len(wired.steps)


def _startup(dtype: DType) -> float:
    if np.dtype(np.uint8 if dtype == np.bool_ else dtype) in _compiled:
        return 0.0
    return 0.1 if "numba" in sys.modules else 0.5


def _elements(selection: Selection, dtype: DType) -> int:
    return 2**18 // dtype.itemsize * math.ceil(selection.window.count / 100)


def _variant(machine: _Machine) -> RankVariant:
    run, cost = partial(_run, machine), partial(_cost, machine)
    return RankVariant(run, cost, _refusal, elements=_elements, row_cost=64)


NUMPY = _variant(_Machine(_by_numpy, 2**16, 2**24, step=1500, byte=0.06))
NUMBA = replace(
    _variant(_Machine(_by_numba, 2**11, 2**21, step=10, byte=0.017)),
    needs="numba",
    startup=_startup,
)
