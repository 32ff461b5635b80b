"""One key column in a form that compares as pandas compares it.

The form depends on the values in hand and not on the declared dtype, which partitions do not
always keep to.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from ..sides.columns import Array, Mask, Positions, array_of, series_of
from . import hashing

_TEXT_TYPES = ("string", "large_string", "string_view")


class KeyColumn(NamedTuple):
    #: "int", "uint", "float", "text", "object", or a NumPy time dtype such as "M8[ns]".
    form: str
    #: Missing entries hold an arbitrary value.
    values: Array | pa.Array
    missing: Mask | None
    original: Array

    @property
    def is_word(self) -> bool:
        """Whether each value is exactly one 64-bit word."""
        return self.form not in ("text", "object")

    @property
    def is_blank(self) -> bool:
        return not len(self.values) or (self.missing is not None and bool(self.missing.all()))

    def to(self, form: str) -> KeyColumn:
        if form == self.form:
            return self
        if form == "object":
            values = series_of(self.original).astype(object).to_numpy()
            values = values if self.missing is None else np.where(self.missing, 0, values)
        elif form == "float":
            values = self.values.astype(np.float64)
        elif form == "uint":
            values = self.values.view(np.uint64)
        else:
            values = pd.array(self.values).as_unit(np.datetime_data(form)[0]).to_numpy()
        return self._replace(form=form, values=values)

    def codes(self) -> NDArray[np.int64]:
        """Equal for equal values of one form, in this process. Exact if ``is_word``."""
        if self.form == "text":
            return hashing.hash_text(self.values).view(np.int64)
        if self.form == "object":
            return np.fromiter(map(hash, self.values), np.int64, len(self.values))
        codes: NDArray[np.int64] = self.values.view(np.int64)
        return codes

    def hashes(self) -> hashing.Hashes:
        """Equal for equal values of any form, in any process."""
        if self.form == "text":
            hashes = hashing.hash_text(self.values)
        elif self.form == "object":
            hashes = hashing.hash_objects(self.values)
        elif self.values.dtype.kind in "mM":
            hashes = hashing.hash_times(self.values)
        else:
            hashes = hashing.hash_numbers(self.values)
        if self.missing is not None:
            hashes[self.missing] = 1
        return hashes

    def equals(self, rows: Positions, other: KeyColumn, other_rows: Positions) -> Mask:
        """Compare chosen rows of two columns of one form. Missing equals missing."""
        mine, theirs = self.values.take(rows), other.values.take(other_rows)
        equal: Mask
        if self.form == "text":
            equal = pc.equal(mine, theirs).to_numpy(zero_copy_only=False)
        else:
            equal = mine == theirs
        if self.missing is None and other.missing is None:
            return equal
        gaps, other_gaps = self._gaps(rows), other._gaps(other_rows)
        return np.where(gaps | other_gaps, gaps & other_gaps, equal)

    def _gaps(self, rows: Positions) -> Mask:
        return np.zeros(len(rows), bool) if self.missing is None else self.missing[rows]


def common_form(first: KeyColumn, second: KeyColumn) -> str:
    forms = {first.form, second.form}
    if len(forms) == 1:
        return first.form
    if forms <= {"int", "uint", "float"}:
        if "float" in forms:
            return "float"
        signed = first if first.form == "int" else second
        return "object" if (signed.values < 0).any() else "uint"
    if {form[:2] for form in forms} in ({"M8"}, {"m8"}):
        return np.result_type(*forms).str[1:]
    return "object"


def blank_like(model: KeyColumn, length: int) -> KeyColumn:
    """A column of missing values in another's form."""
    values = (
        pa.repeat(pa.scalar(b"", pa.large_binary()), length)
        if model.form == "text"
        else np.zeros(length, model.values.dtype)
    )
    return KeyColumn(model.form, values, np.ones(length, bool), np.full(length, None))


def encode(array: Any) -> KeyColumn:
    """Takes an ``Array``, whose attributes follow from its dtype and not from its class."""
    if isinstance(array, pd.Categorical) and len(array.categories):
        decoded = encode(array_of(array.categories).take(np.maximum(array.codes, 0)))
        return decoded._replace(missing=_or_none(array.codes < 0))
    dtype = array.dtype
    plain = isinstance(array, np.ndarray)
    missing = None if plain and dtype.kind in "iub" else _or_none(np.asarray(pd.isna(array)))
    if isinstance(dtype, pd.SparseDtype):
        return encode(array_of(pd.Series(array).sparse.to_dense()))
    arrow_type = str(dtype.pyarrow_dtype) if isinstance(dtype, pd.ArrowDtype) else ""
    if dtype.kind in "iubf" and dtype.itemsize <= 8:
        values = array if plain else array.to_numpy(dtype.numpy_dtype, na_value=dtype.type(0))
        return _numbers(values, missing, array)
    if dtype.kind in "mM" and not arrow_type.startswith("date"):
        if arrow_type:
            times = array.__arrow_array__().to_numpy()
        else:
            times = array.asi8.view(f"{dtype.kind}8[{array.unit}]")
        return KeyColumn(times.dtype.str[1:], times, missing, array)
    if isinstance(dtype, pd.StringDtype) or arrow_type in _TEXT_TYPES:
        return _text(array, missing, array)
    objects = array if plain and dtype.kind == "O" else series_of(array).astype(object).to_numpy()
    inferred = infer_dtype(objects if missing is None else objects[~missing], skipna=False)
    if inferred == "string":
        return _text(
            objects if missing is None else np.where(missing, None, objects), missing, array
        )
    filled = objects if missing is None else np.where(missing, 0, objects)
    if inferred in ("integer", "boolean", "empty"):
        try:
            return KeyColumn("int", filled.astype(np.int64), missing, array)
        except OverflowError:
            pass
    return KeyColumn("object", filled, missing, array)


def _numbers(
    values: NDArray[np.number | np.bool_], missing: Mask | None, original: Array
) -> KeyColumn:
    if values.dtype.kind == "f":
        if not isinstance(original, np.ndarray):
            nan = np.isnan(values)
            missing = _or_none(nan if missing is None else nan | missing)
        with np.errstate(invalid="ignore"):
            whole = values.astype(np.int64)
        same = whole == values
        if missing is not None:
            same |= missing
            whole[missing] = 0
        # Whole numbers below 2**53 match the same keys as integers, which are faster to join.
        if same.all() and whole.min(initial=0) > -(2**53) and whole.max(initial=0) < 2**53:
            return KeyColumn("int", whole, missing, original)
        return KeyColumn("float", np.add(values, 0.0, dtype=np.float64), missing, original)
    if values.dtype == np.uint64 and values.max(initial=0) >= 2**63:
        return KeyColumn("uint", values, missing, original)
    return KeyColumn("int", values.astype(np.int64, copy=False), missing, original)


def _text(strings: Array, missing: Mask | None, original: Array) -> KeyColumn:
    try:
        text = pa.array(strings).cast(pa.large_binary())
    except UnicodeEncodeError:  # Lone surrogates.
        return KeyColumn("text", strings, missing, original).to("object")
    if isinstance(text, pa.ChunkedArray):
        text = text.chunk(0) if text.num_chunks == 1 else text.combine_chunks()
    return KeyColumn("text", text if missing is None else text.fill_null(b""), missing, original)


def _or_none(mask: Mask) -> Mask | None:
    return mask if mask.any() else None
