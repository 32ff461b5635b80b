"""A pass along one axis, SciPy's own way to run it, and the weights of the Gaussian."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from cuttlefish_dask.process.forks import lazy

from ...arrays.halo.axis import Border
from ...arrays.halo.padding import Halo
from ...arrays.types import Array, DType, Shape
from ...stencil.edges import holding
from ...stencil.results import stored


@dataclass(frozen=True, eq=False)
class Pass:
    """A correlation, of which only the positions where all weights fit are kept.

    A mean is a sum and a division, as in SciPy, so that whole numbers stay exact.
    """

    axis: int
    weights: Array
    divisor: int = 1
    #: Set along a short axis, which the pass pads for itself, by so much.
    border: Border | None = None
    #: There, the pass whose weights these add up, since several meet each element.
    unfolded: Pass | None = None

    def folded(self, border: Border, length: int) -> Pass:
        weights, given = (
            border.folded(self.weights, 0, length, np.add),
            replace(self, border=border),
        )
        return replace(self, weights=weights, border=border.shortened(length), unfolded=given)

    @property
    def given(self) -> Pass:
        return self.unfolded or self

    @lazy
    def total(self) -> float:
        return float(np.abs(self.given.weights).sum())

    @lazy
    def whole(self) -> bool:
        return bool((self.given.weights % 1 == 0).all())

    def padded(self, tile: Array, cval: float, dtype: DType | None = None) -> Array:
        """A tile that holds all of the pass's axis, if that is short."""
        if not self.border:
            return tile
        own = self.border if isinstance(self.border.kind, str) else replace(self.border, kind=cval)
        borders = tuple(own if axis == self.axis else Border() for axis in range(tile.ndim))
        return Halo(borders, dtype or holding(tile.dtype, cval)).pad(tile)

    @lazy
    def is_box(self) -> bool:
        return bool((self.weights == 1).all())

    @lazy
    def roundings(self) -> float:
        """As for a ``Kernel``."""
        rising = np.sort(np.abs(self.weights))
        return float(rising @ np.cumsum(rising > 0)) / (self.total or 1.0) + 3 + (self.divisor > 1)

    def valid(self, shape: Sequence[int]) -> Shape:
        return tuple(n - (len(self.weights) - 1) * (i == self.axis) for i, n in enumerate(shape))


#: Passes in SciPy's order, each along another axis. Each result is cast before the next pass.
SeparablePasses = tuple[Pass, ...]


def extent(passes: SeparablePasses, ndim: int) -> Shape:
    lengths = {step.axis: len(step.weights) for step in passes}
    return tuple(lengths.get(axis, 1) for axis in range(ndim))


def by_scipy(data: Array, step: Pass, dtype: DType, axis: int | None = None) -> Array:
    """The reference. SciPy's own mean is a running sum, which would smear a NaN down the line."""
    axis, length = step.axis if axis is None else axis, len(step.weights)
    before = length // 2 if step.border is None else step.border.before
    inner = (slice(None),) * axis + (slice(before, data.shape[axis] - length + 1 + before),)
    if (border := step.given.border) is None:
        return _correlated(data, step, dtype, axis)[inner]
    mode = (
        {"periodic": "wrap"}.get(border.kind, border.kind) if isinstance(border.kind, str) else ""
    )
    cval = 0 if mode else data.flat[0 if before else -1]  # A corner lies in the padding.
    origin = border.before - border.extent // 2
    return _correlated(data[inner], step.given, dtype, axis, mode or "constant", cval, origin)


def reference(tile: Array, passes: SeparablePasses, dtype: DType) -> Array:
    for step in passes:
        tile = by_scipy(tile, step, dtype)
    return tile


def of_levels(levels: Array, step: Pass, dtype: DType) -> Array:
    """The reference's results for windows that hold one value throughout."""
    return _correlated(levels[:, None], step.given, dtype, 1)[:, 0]


def _correlated(
    data: Array,
    step: Pass,
    dtype: DType,
    axis: int,
    mode: str = "nearest",
    cval: float = 0,
    origin: int = 0,
) -> Array:
    from scipy import ndimage

    output = dtype if step.divisor == 1 else float
    sums: Array = ndimage.correlate1d(data, step.weights, axis, output, mode, cval, origin)
    return sums if step.divisor == 1 else stored(sums / step.divisor, dtype)


@cache
def wraps(dtype: DType) -> bool:
    """Whether SciPy stores a sum that is out of range by keeping its low bits."""
    sums = np.array([-2e9, -70000.5, -300.5, -1.5, -0.5, 300.5, 70000.5, 2e9])
    return bool(np.array_equal(stored(sums, dtype), sums.astype(np.int32).astype(dtype)))


def gaussian(sigma: float, order: int, radius: int) -> Array:
    """Weights for a correlation. Integer results hang on their last bits, which are SciPy's."""
    at, variance = np.arange(-radius, radius + 1), sigma * sigma
    bell: Array = np.exp(-0.5 / variance * at**2)
    bell /= bell.sum()
    if not order:
        return bell
    # A derivative of p(x) times the bell is (p'(x) - x p(x) / variance) times the bell.
    factor = np.eye(1, order + 1)[0]
    for _ in range(order):
        factor = np.r_[polynomial.polyder(factor), 0] + np.r_[0, factor[:-1]] * (1 / -variance)
    weights: Array = np.vander(at, order + 1, increasing=True).dot(factor) * bell
    return weights[::-1].copy()


def product(passes: SeparablePasses) -> float:
    """The most by which passes can magnify a value."""
    return math.prod(step.total / step.divisor for step in passes)
