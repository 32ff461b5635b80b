"""The table of variants, and which of them may run."""

from __future__ import annotations

import sys

from cuttlefish_dask.process.extras import is_installed, obstacle

from ..kernels.weights import Weights
from . import direct, fft, matmul, opencv, separable, simd
from .base import Variant

DIRECT = "direct"
#: Where direct needs too much memory, the first of these stands in as the reference.
VARIANTS: dict[str, Variant] = {
    "fft": fft.WHOLE,
    "overlap_save": fft.OVERLAP_SAVE,
    "matmul": matmul.VARIANT,
    "separable": separable.VARIANT,
    "opencv": opencv.FILTER,
    "opencv_fft": opencv.FFT,
    "simd": simd.VARIANT,
}
NAMES = (DIRECT, *VARIANTS)


def installed(name: str) -> bool:
    return name == DIRECT or is_installed(VARIANTS[name].needs)


def installed_variants() -> list[str]:
    """The names of the convolution variants that can run in this process."""
    return [name for name in NAMES if installed(name)]


def refusal(name: str, weights: Weights, block_bytes: int) -> str | None:
    """Why a variant may not run, if it may not."""
    if not installed(name):
        return "not installed"
    if name != DIRECT and (reason := obstacle(VARIANTS[name].needs)):
        return reason
    for kernel in weights.parts:
        if name == DIRECT:
            if not direct.fits(kernel, block_bytes):
                return "needs too much memory for this kernel"
        elif not kernel.total < 1e100:
            return "the weights are infinite or enormous"
        elif kernel.taps and (reason := VARIANTS[name].refusal(kernel, weights)):
            return reason
    return None


def startup(name: str) -> float:
    """Rough seconds of importing and compiling that this process still owes for a variant."""
    return (
        0.08 * ("scipy.ndimage" not in sys.modules) if name == DIRECT else VARIANTS[name].startup()
    )
