"""The user's weights, and how blocks and results map to what a variant sees."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from dask.tokenize import tokenize
from numpy.typing import ArrayLike, DTypeLike

from ...arrays import recycling
from ...arrays.halo.padding import Halo
from ...arrays.types import Array, DType, Shape
from ...filtering.memory import remembered
from .kernel import Kernel


def promised(dtype: DType) -> float:
    """The error of a float, as a share of the sum of the weights times the largest value."""
    return 1e-5 if dtype in (np.float32, np.complex64) else 1e-9


def folded(weights: Array, halo: Halo, flip: bool, shape: Shape) -> tuple[Array, Halo]:
    """Add up the weights that meet one element of a short axis, for a float result.

    Not if their signs differ: an infinity under them gives NaN, and under their sum it would not.
    """
    if (short := halo.shortened(shape)) is halo or weights.dtype.kind == "c":
        return weights, halo
    window = np.asarray(np.flip(weights) if flip else weights, float).reshape(halo.extent)
    eps = np.finfo(float).eps
    parts = np.stack([np.where(window > eps, window, 0), np.where(window < -eps, window, 0)], -1)
    for axis in halo.short_axes(shape):
        parts = halo.borders[axis].folded(parts, axis, shape[axis], np.add)
    if parts.all(axis=-1).any() or not (np.abs(window) < 1e100).all():
        return weights, halo
    sums = parts.sum(axis=-1)
    return np.flip(sums) if flip else sums, short


@dataclass(frozen=True)
class Layout:
    #: The shape of the weights as (filters, *extent, channels), with the extent in ``order``.
    shape: Shape
    #: The axes of a block in the order that variants see them: channels first, if it has any.
    order: Shape
    output: DType
    #: True for a convolution, False for a correlation.
    flip: bool = True
    #: Whether a result has a last axis of filters.
    bank: bool = False
    #: Whether missing values are left out. Names of tuners are made from the other fields.
    omit: bool = field(default=False, repr=False)

    def arranged(self, block: Array) -> Array:
        """A view of a block as (channels, *lengths)."""
        view = block.transpose(self.order)
        return view if view.ndim == len(self.shape) - 1 else view[None]

    def empty_result(self, valid: Shape) -> tuple[Array, Array]:
        """A result, and a view of it as (filters, *valid)."""
        if self.bank:
            planes = recycling.empty((self.shape[0], *valid), self.output)
            return np.moveaxis(planes, 0, -1), planes
        shape = [valid[self.order.index(n)] for n in range(len(valid))]
        result = recycling.empty(shape, self.output)
        return result, self.arranged(result)


class Weights:
    """The second argument of a variant. To a ``context`` function it is the user's array."""

    def __init__(self, given: ArrayLike, layout: Layout) -> None:
        self.given = np.array(given, complex if np.iscomplexobj(given) else float, order="C")
        self.shape, self.ndim, self.size = self.given.shape, self.given.ndim, self.given.size
        self.layout, self.output = layout, layout.output
        self.token = tokenize(self.given, layout.shape, layout.flip)

    @property
    def parts(self) -> tuple[Kernel, ...]:
        """The real kernel, and the imaginary one if there is one. Analysed once in a process."""
        return remembered(self.token, self._parts, 2 * self.given.nbytes)

    def _parts(self) -> tuple[Kernel, ...]:
        weights = np.moveaxis(self.given.reshape(self.layout.shape), -1, 1)
        spatial = tuple(range(2, weights.ndim))
        weights = np.flip(weights, spatial) if self.layout.flip else weights.conj()
        parts = (weights.real, weights.imag) if np.iscomplexobj(weights) else (weights,)
        return tuple(
            Kernel(np.ascontiguousarray(part), f"{self.token}-{n}") for n, part in enumerate(parts)
        )

    @property
    def tolerance(self) -> float:
        """The error that one real correlation may make, less the final rounding."""
        # The errors of four real correlations add up to twice that of one.
        return promised(self.output) * (0.48 if self.output.kind == "c" else 0.98)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.given, dtype)

    def __len__(self) -> int:
        return len(self.given)

    def __sizeof__(self) -> int:
        return self.given.nbytes

    def __dask_tokenize__(self) -> tuple[str, str, bool]:
        return self.token, repr(self.layout), self.layout.omit
