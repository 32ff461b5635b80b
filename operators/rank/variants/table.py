"""The table of variants."""

from __future__ import annotations

from . import bits, chords, direct, histogram, networks, opencv, sort
from .base import RankVariant

#: The first is the reference.
VARIANTS: dict[str, RankVariant] = {
    "direct": direct.VARIANT,
    "sort": sort.VARIANT,
    "network": networks.NUMPY,
    "simd": networks.NUMBA,
    "histogram": histogram.VARIANT,
    "chords": chords.CHORDS,
    "bits": bits.VARIANT,
    "count": chords.COUNT,
    "opencv": opencv.VARIANT,
}
