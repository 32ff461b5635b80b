"""The shape of a grid, without its values: all that a search needs."""

from __future__ import annotations

import hashlib
from functools import lru_cache
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuttlefish_dask.process.forks import lazy

Integers = NDArray[np.intp]


class Axis(NamedTuple):
    key: str
    labels: tuple[str, ...]
    #: Each value's place among the axis's numbers in ascending order, or -1 if it is no number.
    ranks: tuple[int, ...]


class Space:
    """The valid settings, numbered from the reference on. Immutable.

    ``valid`` has a byte for each combination of values; the last axis varies fastest.
    """

    def __init__(self, axes: tuple[Axis, ...], valid: bytes) -> None:
        self.axes, self.valid = axes, valid
        self.shape = tuple(len(axis.labels) for axis in axes)

    @lazy
    def names(self) -> list[str]:
        parts = ([f"{axis.key}={label}" for label in axis.labels] for axis in self.axes)
        return list(map(", ".join, compress(product(*parts), self.valid)))

    @lazy
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @lazy
    def points(self) -> Integers:
        """A row for each setting, with the position of its value on each axis."""
        return np.array(list(compress(product(*map(range, self.shape)), self.valid)), np.intp)

    @lazy
    def digest(self) -> str:
        return hashlib.sha256(ascii(self.axes).encode() + self.valid).hexdigest()[:16]

    def __reduce__(self) -> tuple[object, ...]:
        bits = np.packbits(np.frombuffer(self.valid, np.uint8)).tobytes()
        return _unpickled, (self.axes, bits, len(self.valid))

    def __dask_tokenize__(self) -> str:
        return self.digest


@lru_cache(maxsize=32)
def _unpickled(axes: tuple[Axis, ...], bits: bytes, count: int) -> Space:
    """Every task brings a copy, and a worker lists the settings only once."""
    return Space(axes, np.unpackbits(np.frombuffer(bits, np.uint8), count=count).tobytes())
