"""Run-length encoding. A run is a stretch of equal values along the last axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.types import Array, Shape


class Runs(NamedTuple):
    """A whole block, background included."""

    shape: Shape
    lengths: Array
    values: Array

    @classmethod
    def of(cls, block: Array, joined: bool = True) -> Runs:
        """Unless ``joined``, every pixel that is not zero is a run of its own.

        >>> Runs.of(np.array([[0, 7, 7], [7, 7, 7]]))
        Runs(shape=(2, 3), lengths=array([1, 2, 3]), values=array([0, 7, 7]))
        """
        flat = block.ravel()
        begins = np.empty(flat.size + 1, bool)
        np.not_equal(flat[1:], flat[:-1], out=begins[1:-1])
        begins[:: block.shape[-1] or 1] = True
        if not joined:
            begins[:-1] |= flat != 0
        bounds = np.flatnonzero(begins)
        return cls(block.shape, np.diff(bounds), flat[bounds[:-1]])

    def spans(self, which: Array) -> tuple[Array, Array]:
        """Where some of the runs start in the flat block, and their lengths."""
        lengths = self.lengths[which].astype(np.int64, copy=False)
        return np.cumsum(self.lengths, dtype=np.int64)[which] - lengths, lengths

    def painted(self, values: Array) -> Array:
        """The block, with these values for the runs."""
        return np.repeat(values, self.lengths).reshape(self.shape)


def ranges(starts: Array, lengths: Array) -> Array:
    """The numbers of several ranges, one after another.

    >>> ranges(np.array([5, 0]), np.array([2, 3]))
    array([5, 6, 0, 1, 2])
    """
    found = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    found += np.arange(len(found))
    return found


def group_starts(keys: Array) -> Array:
    """Where each stretch of equal keys starts."""
    begins = np.ones(len(keys), bool)
    begins[1:] = keys[1:] != keys[:-1]
    return np.flatnonzero(begins)


def unravelled(flat: Array, shape: Shape, corner: Sequence[int] | None = None) -> list[Array]:
    """``np.unravel_index``, several times faster, for a block that starts at ``corner``."""
    found: list[Array] = []
    for length in shape[:0:-1]:
        rest = flat // max(length, 1)
        found.insert(0, flat - rest * length)
        flat = rest
    found.insert(0, flat)
    return found if corner is None else [at + n for at, n in zip(found, corner, strict=True)]


def ravelled(coordinates: Sequence[Array], shape: Shape) -> Array:
    flat = coordinates[0]
    for at, length in zip(coordinates[1:], shape[1:], strict=True):
        flat = flat * length + at
    return flat
