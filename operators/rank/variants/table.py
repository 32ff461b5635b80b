"""The table of variants, and which of them may run."""

from __future__ import annotations

from cuttlefish_dask.process.extras import is_installed, obstacle

from ...arrays.types import DType
from ..selection import Selection
from . import chords, direct, histogram, networks, opencv, sort
from .base import Variant

#: The first is the reference.
VARIANTS: dict[str, Variant] = {
    "direct": direct.VARIANT,
    "sort": sort.VARIANT,
    "network": networks.NUMPY,
    "simd": networks.NUMBA,
    "histogram": histogram.VARIANT,
    "chords": chords.CHORDS,
    "bits": chords.BITS,
    "count": chords.COUNT,
    "opencv": opencv.VARIANT,
}


def installed_variants() -> list[str]:
    """The names of the rank variants that can run in this process."""
    return [name for name, variant in VARIANTS.items() if is_installed(variant.needs)]


def refusal(name: str, selection: Selection, dtype: DType) -> str | None:
    """Why a variant may not run, if it may not."""
    return obstacle(VARIANTS[name].needs) or VARIANTS[name].refusal(selection, dtype)
