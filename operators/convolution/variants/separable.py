"""One pass along each axis, for a kernel that is an outer product, such as a Gaussian or a box."""

from __future__ import annotations

import math
from itertools import cycle

import numpy as np

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import scratch
from ..kernel import Kernel, Precision, roundoff, tolerance
from . import banded
from .base import Accuracy, KernelVariant, width

_BAND_ROWS = 16


def run(tile: Array, kernel: Kernel, out: Array) -> None:
    assert kernel.factors
    data, buffers = tile[0], cycle(["strip", "product"])
    for axis, vector in enumerate(kernel.factors.vectors):
        if vector.tolist() == [1.0]:
            continue
        shape = (*data.shape[:axis], out.shape[1 + axis], *data.shape[axis + 1 :])
        result = scratch(next(buffers), shape, tile.dtype)
        key = "separable", kernel.token, axis
        banded.correlate(
            banded.along(data, axis),
            vector[None, :, None],
            banded.along(result, axis),
            _BAND_ROWS,
            key,
        )
        data = result
    out[0] = data


def accuracy(kernel: Kernel, dtype: Precision) -> Accuracy:
    assert kernel.factors
    roundings = sum(np.count_nonzero(vector) + 3 for vector in kernel.factors.vectors)
    error = kernel.factors.residual + float(roundings) * roundoff(dtype)
    # Where SciPy drops tiny weights that the product keeps, values leak from outside the footprint.
    return Accuracy(error, local=kernel.factors.same_footprint)


def cost(kernel: Kernel, dtype: Precision, tile: Shape) -> float:
    passes = sum(0.4 + 0.03 * (k + _BAND_ROWS) for k in kernel.extent if k > 1)
    return (2 + passes) * width(dtype) * (3 if len(tile) == 1 else 1)


def refusal(kernel: Kernel, output: DType) -> str | None:
    allowed = tolerance(output) / 20 if output.kind in "fc" else math.inf
    if not kernel.factors or kernel.factors.residual > allowed:
        return "the kernel is not separable"
    return None


VARIANT = KernelVariant(run, cost, accuracy=accuracy, refusal=refusal)
