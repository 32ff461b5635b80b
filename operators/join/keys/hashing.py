"""Vectorised 64-bit hashes that are the same in every process."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Sequence
from numbers import Number
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from ...arrays.types import Array

Hashes = NDArray[np.uint64]
#: What an object, or each item of a tuple, is hashed as.
Leaf = bytes | float | int

_STRIP = 4096
_MOST_PASSES = 32
_ODD = np.uint64(0x9E3779B97F4A7C15)
_ALSO_ODD = np.uint64(0xD1B54A32D192ED03)
_HALF = np.uint64(32)
_LOW_BYTES = np.array([2 ** (8 * n) - 1 for n in range(9)], np.uint64)
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)


def in_strips(function: Callable[[Array], Array], values: Array, dtype: DTypeLike) -> Array:
    """Apply an elementwise function a strip at a time.

    Its temporary arrays then stay in the cache, and are too small for the allocator to map and
    unmap, which on Dask's workers costs more than the arithmetic.
    """
    result = np.empty(len(values), dtype)
    for start in range(0, len(values), _STRIP):
        result[start : start + _STRIP] = function(values[start : start + _STRIP])
    return result


def mix(words: Array) -> Hashes:
    """Scramble 64-bit words, one to one."""
    return in_strips(_mix, words, np.uint64)


def _mix(words: Array) -> Hashes:
    words = words.view(np.uint64)
    mixed: Hashes = words >> _HALF
    mixed ^= words
    mixed *= _ODD
    mixed ^= mixed >> _HALF
    mixed *= _ALSO_ODD
    return mixed


def combine(hashes: Iterable[Hashes]) -> Hashes:
    combined, *others = hashes
    for other in others:
        combined = mix(combined) + other
    return combined


def hash_numbers(values: Array) -> Hashes:
    """Equal numbers hash alike whatever their type. Adding zero turns -0.0 into 0.0."""
    return in_strips(lambda strip: _mix(np.add(strip, 0.0, dtype=np.float64)), values, np.uint64)


def hash_times(values: Array) -> Hashes:
    """Equal instants or durations hash alike whatever their resolution."""
    return mix(values.astype(f"{values.dtype.kind}8[us]"))


def hash_text(text: pa.Array) -> Hashes:
    """Hash a ``large_binary`` array without nulls, eight bytes at a time."""
    if not len(text):
        return np.empty(0, np.uint64)
    _, offsets, data = text.buffers()
    offsets = np.frombuffer(offsets, np.int64, len(text) + 1, text.offset * 8)
    data = np.frombuffer(data, np.uint8) if offsets[-1] else np.empty(0, np.uint8)
    hashes = np.empty(len(text), np.uint64)
    for start in range(0, len(text), _STRIP):
        bounds = offsets[start : start + _STRIP + 1]
        padded = np.concatenate([data[bounds[0] : bounds[-1]], np.zeros(8, np.uint8)])
        word_at = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
        hashes[start : start + _STRIP] = _hash_words(
            word_at, bounds[:-1] - bounds[0], np.diff(bounds)
        )
    return hashes


def _hash_words(word_at: Hashes, starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> Hashes:
    """The sum over each string's words, each scrambled with its place."""
    sums = lengths.astype(np.uint64)
    # Words that every string has, or the first, need no bookkeeping.
    done = 8 * min(max(1, (int(lengths.min()) + 7) // 8), _MOST_PASSES)
    for place in range(0, done, 8):
        words = word_at[starts + place] & _LOW_BYTES.take(np.minimum(lengths - place, 8))
        sums += _mix(words + np.uint64(place * int(_ODD) % 2**64))
    if (longer := np.flatnonzero(lengths > done)).size:
        rest = lengths[longer] - done
        counts = (rest + 7) >> 3
        ends = np.cumsum(counts)
        firsts = ends - counts
        places = (np.arange(ends[-1]) - np.repeat(firsts, counts)) * 8 + done
        words = word_at[np.repeat(starts[longer], counts) + places]
        words[ends - 1] &= _LOW_BYTES[rest - 8 * (counts - 1)]
        sums[longer] += np.add.reduceat(_mix(words + places.view(np.uint64) * _ODD), firsts)
    return _mix(sums)


def hash_objects(values: Sequence[object] | NDArray[np.object_]) -> Hashes:
    """Each object hashes as it would in a column of its own type.

    Python's ``hash`` will not do: for text and dates it differs from process to process.
    """
    leaves: list[Leaf] = []
    firsts = []
    for value in values:
        firsts.append(len(leaves))
        _flatten(value, leaves)
    hashes = np.empty(len(leaves), np.uint64)
    functions: dict[type, Callable[[list[Leaf]], Hashes]] = {
        bytes: lambda found: hash_text(pa.array(found, pa.large_binary())),
        float: lambda found: hash_numbers(np.array(found, np.float64)),
        int: lambda found: mix(np.array(found, np.int64)),
    }
    for leaf_type, function in functions.items():
        where = [i for i, leaf in enumerate(leaves) if type(leaf) is leaf_type]
        hashes[where] = function([leaves[i] for i in where])
    return np.add.reduceat(hashes, firsts) if len(leaves) > len(firsts) else hashes


def _flatten(value: object, leaves: list[Leaf]) -> None:
    if isinstance(value, tuple) and value:
        for item in value:
            _flatten(item, leaves)
    else:
        leaves.append(_leaf(value))


def _leaf(value: object) -> Leaf:
    if isinstance(value, str):
        return value.encode("utf-8", "surrogatepass")
    if isinstance(value, bytes):
        return bytes(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return int(value.astype(f"{value.dtype.kind}8[us]").view(np.int64))
    if isinstance(value, Number | np.bool_):
        try:
            real = complex(value).real  # type: ignore[arg-type]
        except OverflowError:
            return float("inf") if value > 0 else float("-inf")  # type: ignore[operator]
        return real if real == real else 0
    if value is pd.NaT:
        return 0
    if isinstance(value, datetime.datetime):
        value = value.replace(tzinfo=None) - _EPOCH - (value.utcoffset() or datetime.timedelta())
    if isinstance(value, datetime.timedelta):
        return (value // _MICROSECOND + 2**63) % 2**64 - 2**63
    if isinstance(value, datetime.date):
        return value.toordinal()
    if isinstance(value, UUID):
        return value.bytes
    if isinstance(value, pd.Period):
        return int(value.ordinal)
    if isinstance(value, pd.Interval):
        return _leaf(value.left)
    # Nothing is known of how other objects compare. Hashing all alike is slow but never wrong.
    return 0
