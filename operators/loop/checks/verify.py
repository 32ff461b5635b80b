"""Comparing a variant's result with the reference's."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .forms import contrast, form_of
from .indexes import index_difference
from .text import is_text


class VerificationError(ValueError):
    """A variant gave another answer than the reference.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> variants = {"right": abs, "wrong": lambda block: +block}
    >>> try:
    ...     cf.adaptive_map_blocks(variants, [-1, 2], variant="wrong", verify=True).compute()
    ... except cf.VerificationError:
    ...     print("they differ")
    they differ
    """


@dataclass(frozen=True)
class Within:
    """``same``, with a relative tolerance for floats."""

    tolerance: float

    def __call__(self, expected: Any, actual: Any) -> bool:
        return same(expected, actual, self.tolerance)


def same(expected: Any, actual: Any, tolerance: float | None = None) -> bool:
    """Equal shapes, dtypes, labels and values; floats by default to half their dtype's digits."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(expected, pandas.DataFrame | pandas.Series | pandas.Index):
        return type(actual) is type(expected) and _same_pandas(expected, actual, pandas, tolerance)
    if isinstance(expected, list | tuple):
        return (
            isinstance(actual, list | tuple)
            and len(actual) == len(expected)
            and all(same(a, b, tolerance) for a, b in zip(expected, actual, strict=True))
        )
    if isinstance(expected, dict):
        return (
            isinstance(actual, dict)
            and actual.keys() == expected.keys()
            and all(same(value, actual[key], tolerance) for key, value in expected.items())
        )
    if hasattr(type(expected), "assign_coords") and type(actual) is type(expected):
        return _same_xarray(expected, actual, tolerance)
    if isinstance(expected, np.ndarray | np.generic | float | complex) or isinstance(
        actual, np.ndarray
    ):
        return _same_array(np.asanyarray(expected), np.asanyarray(actual), tolerance)
    return expected is actual or bool(np.all(expected == actual))


def _same_pandas(expected: Any, actual: Any, pandas: Any, tolerance: float | None) -> bool:
    if not isinstance(expected, pandas.Index) and index_difference(expected.index, actual.index):
        return False
    if isinstance(expected, pandas.DataFrame):
        return bool(expected.columns.equals(actual.columns)) and all(
            _same_pandas(expected.iloc[:, i], actual.iloc[:, i], pandas, tolerance)
            for i in range(expected.shape[1])
        )
    if not same(expected.name, actual.name):
        return False
    if is_text(expected) and is_text(actual):
        a, b = (np.where(x.isna(), None, x.astype(object)) for x in (expected, actual))
        return np.array_equal(a, b)
    if expected.dtype != actual.dtype:
        return False
    if expected.dtype.kind != "f":
        return bool(expected.equals(actual))
    dtype = f"f{expected.dtype.itemsize}"
    a, b = (x.to_numpy(dtype, na_value=np.nan) for x in (expected, actual))
    return _same_array(a, b, tolerance)


def _same_xarray(expected: Any, actual: Any, tolerance: float | None) -> bool:
    def parts(x: Any) -> dict[object, object]:
        arrays = getattr(x, "data_vars", {None: x})
        return {key: (a.dims, a.values) for key, a in (*arrays.items(), *x.coords.items())}

    return same(parts(expected), parts(actual), tolerance)


def _same_array(expected: np.ndarray, actual: np.ndarray, tolerance: float | None) -> bool:
    if (expected.shape, expected.dtype) != (actual.shape, actual.dtype):
        return False
    if np.ma.isMaskedArray(expected) or np.ma.isMaskedArray(actual):
        if not np.array_equal(np.ma.getmaskarray(expected), np.ma.getmaskarray(actual)):
            return False
        expected, actual = np.ma.compressed(expected), np.ma.compressed(actual)
    if expected.dtype.kind == "O":
        return same(expected.ravel().tolist(), actual.ravel().tolist(), tolerance)
    if expected.dtype.kind not in "fc":
        return np.array_equal(expected, actual, equal_nan=expected.dtype.kind in "mM")
    # Sums that cancel err relative to their terms, so a value near zero is judged by the typical
    # magnitude. That is a median: one no-data value must not excuse everything else.
    magnitudes = np.abs(expected[np.isfinite(expected) & (expected != 0)])
    typical = float(np.median(magnitudes)) if magnitudes.size else 0.0
    tolerance = tolerance or float(np.finfo(expected.dtype).eps) ** 0.5
    return np.allclose(actual, expected, tolerance, tolerance * typical, equal_nan=True)


def difference(expected: Any, actual: Any) -> str:
    """How two results differ, in one short line."""
    forms = form_of(expected), form_of(actual)
    if forms[0].labels is not None and (how := contrast(*forms)):
        return how
    arrays = all(type(x) is np.ndarray and x.dtype.kind in "biufc" for x in (expected, actual))
    if (
        arrays
        and expected.size
        and (expected.shape, expected.dtype) == (actual.shape, actual.dtype)
    ):
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(np.abs(expected.astype(complex) - actual), nan=np.inf)
        equal = (expected == actual) | (np.isnan(expected) & np.isnan(actual))
        worst = np.unravel_index(np.where(equal, -1, gaps).argmax(), expected.shape)
        place = tuple(map(int, worst))
        return f"at {place} of a block, expected {expected[worst]}, got {actual[worst]}"
    return f"expected {_glimpse(expected)}, got {_glimpse(actual)}"


def _glimpse(result: Any) -> str:
    kind = f"{getattr(result, 'dtype', type(result).__name__)}{getattr(result, 'shape', '')}"
    return f"{kind} {' '.join(repr(result).split())[:200]}"
