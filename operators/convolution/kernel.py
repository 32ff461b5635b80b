"""Real weights as the variants need them, and the facts about them that decide what may run."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from cuttlefish_dask.process.forks import lazy

from ..arrays.types import Array, DType, Shape
from ..stencil.tiles import valid_shape

#: float32 or float64, as a scalar type or as an array's dtype.
Precision = type[np.floating] | DType


def roundoff(dtype: Precision) -> float:
    """The largest relative error of one operation in float32 or float64."""
    return 2.0**-24 if dtype == np.float32 else 2.0**-53


def promised(dtype: DType) -> float:
    """The error of a float, as a share of the sum of the weights times the largest value."""
    return 1e-5 if dtype in (np.float32, np.complex64) else 1e-9


def tolerance(output: DType) -> float:
    """The error that one real correlation may make, less the final rounding."""
    # The errors of four real correlations add up to twice that of one.
    return promised(output) * (0.48 if output.kind == "c" else 0.98)


class Factors(NamedTuple):
    vectors: list[Array]
    #: How far their outer product is from the kernel, as a share of its sum of magnitudes.
    residual: float
    same_footprint: bool


class Kernel:
    """Real weights of shape (filters, channels, *extent), in the order of a correlation.

    A variant takes data of shape (channels, *lengths), sums over the channels, and gives
    (filters, *valid): only the positions where the whole kernel fits.
    """

    def __init__(self, weights: Array, token: str) -> None:
        # SciPy ignores weights up to epsilon, and NaN weights with them.
        self.weights = np.where(np.abs(weights) > np.finfo(float).eps, weights, 0.0)
        self.token = token
        self.filters, self.channels = len(weights), len(weights[0])
        self.extent: Shape = weights.shape[2:]
        self.footprint: Array = self.weights != 0
        magnitudes = np.abs(self.weights).reshape(self.filters, -1)
        #: The most weights that are not zero in any one filter.
        self.taps = int(np.count_nonzero(magnitudes, axis=1).max())
        with np.errstate(over="ignore"):
            totals = magnitudes.sum(axis=1)
        #: The largest and smallest sum of magnitudes, among filters that are not all zero.
        self.total = float(totals.max())
        self.least_total = float(totals.min(initial=self.total, where=totals > 0))
        self.nonnegative = bool(self.weights.min() >= 0)

    def valid(self, lengths: Sequence[int]) -> Shape:
        return valid_shape(tuple(lengths), self.extent)

    @lazy
    def roundings(self) -> float:
        """Bounds the error of a sum of products in any order, in units of ``roundoff``.

        The worst order starts with the largest weight, which then passes through every addition.
        """
        rising = np.sort(np.abs(self.weights).reshape(self.filters, -1), axis=1)
        ranks = np.cumsum(rising > 0, axis=1)
        totals = np.maximum(rising.sum(axis=1), self.least_total or 1.0)
        return float(((rising * ranks).sum(axis=1) / totals).max()) + 3

    @lazy
    def grain(self) -> float:
        """The largest power of two that divides every weight."""
        mantissas, exponents = np.frexp(self.weights[self.footprint])
        whole = np.ldexp(np.abs(mantissas), 53).astype(np.int64)
        return float(np.ldexp((whole & -whole).astype(float), exponents - 53).min(initial=1.0))

    @lazy
    def factors(self) -> Factors | None:
        """One vector for each axis whose outer product is nearly the kernel, if there are such."""
        if self.filters * self.channels > 1 or not 0 < self.total < 1e100:
            return None
        weights = self.weights[0, 0]
        peak = np.unravel_index(np.abs(weights).argmax(), self.extent)
        lines = [weights[(*peak[:n], slice(None), *peak[n + 1 :])] for n in range(len(peak))]
        vectors = [line / weights[peak] for line in lines[:-1]] + lines[-1:]
        product = reduce(np.multiply.outer, vectors)
        residual = float(np.abs(product - weights).sum()) / self.total
        if residual > 2e-7:  # A little more than storing the weights as float32 leaves.
            return None
        return Factors(vectors, residual, bool(np.array_equal(product != 0, weights != 0)))
