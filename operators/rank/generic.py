"""The stage of ``generic_filter``: a user's function of each window. There is no choice."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
from dask.tokenize import normalize_token
from scipy import LowLevelCallable

from ..arrays.halo.padding import Halo
from ..arrays.types import Array, DType, Shape
from ..loop.checks.verify import same
from ..loop.identity import held_token
from ..loop.naming import stable_name
from ..stencil.results import cast, masked_like
from ..stencil.stage import Stage
from ..stencil.variant import Variant
from .selection import Window
from .variants.chords import over
from .variants.direct import cropped
from .variants.sort import gathered


@dataclass(frozen=True, eq=False)
class Generic(Stage):
    window: Window
    omit: bool
    function: Callable[..., float]
    args: Sequence[object]
    keywords: Mapping[str, object]

    is_ours = False

    @classmethod
    def of(cls, label: str, x: da.Array, halo: Halo, dtype: DType, *others: object) -> Generic:
        return cls(label, x.shape, x.dtype, halo, dtype, *others)  # type: ignore[arg-type]

    @property
    def table(self) -> Mapping[str, Variant]:
        return VARIANTS

    def tuner_name(self, box: Shape) -> str:
        return stable_name(f"{self.label}-{'x'.join(map(str, self.extent))}", self.function)

    def agrees(self, expected: Array, actual: Array, block: Array) -> bool:
        return same(expected, actual)

    def run(self, variant: Variant, block: Array) -> Array:
        data, lost = np.ma.filled(block.astype(float), np.nan), np.zeros(self.valid(block), bool)
        if lost.size and self.omit:
            lost[...] = over(np.logical_and, np.isnan(data), self.window)
        elif lost.size and np.ma.is_masked(block):
            lost[...] = over(np.logical_or, np.ma.getmaskarray(block), self.window)
        values = variant.run(self, data, ~lost) if lost.size else np.empty(lost.shape)
        result = np.ascontiguousarray(cast(values, self.dtype))
        return masked_like(block, result, lost) if np.ma.isMaskedArray(block) else result

    def __dask_tokenize__(self) -> object:
        own = self.halo, self.dtype, self.window, self.omit, self.function, self.args, self.keywords
        return normalize_token(own), held_token(own)


def _each_window(stage: Generic, data: Array, wanted: Array) -> Array:
    from scipy import ndimage

    function, window = stage.function, stage.window
    if isinstance(function, LowLevelCallable):
        return cropped(ndimage.generic_filter(data, function, footprint=window.footprint), window)
    # SciPy's loop would also call the function for the halo, on windows that the image lacks.
    rows = (row for some in gathered(data, window, wanted) for row in some.copy())
    kept = (row[~np.isnan(row)] for row in rows) if stage.omit else rows
    results = (float(function(row, *stage.args, **stage.keywords)) for row in kept)
    values = np.full(wanted.shape, np.nan)
    values[wanted] = np.fromiter(results, float)
    return values


VARIANTS = {"direct": Variant(_each_window, lambda: 3000.0)}
