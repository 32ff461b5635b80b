"""The table of variants."""

from __future__ import annotations

from . import direct, fft, matmul, opencv, separable, simd
from .base import KernelVariant

#: The first is the reference. Where that needs too much memory, the next stands in.
VARIANTS: dict[str, KernelVariant] = {
    "direct": direct.VARIANT,
    "fft": fft.WHOLE,
    "overlap_save": fft.OVERLAP_SAVE,
    "matmul": matmul.VARIANT,
    "separable": separable.VARIANT,
    "opencv": opencv.FILTER,
    "opencv_fft": opencv.FFT,
    "simd": simd.VARIANT,
}
