"""Memory-mapped arrays, which are read block by block and never as a whole."""

from __future__ import annotations

import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from distributed import LocalCluster, default_client

from .types import Array, DType, Shape


def _bases(x: object) -> Iterator[object]:
    while x is not None:
        yield x
        x = getattr(x, "base", None)


def is_mapped(x: object) -> bool:
    """Whether it is a view of a mapped file. xarray and astropy hold those as plain arrays."""
    return isinstance(x, np.ndarray) and any(isinstance(base, mmap.mmap) for base in _bases(x))


class _Place(NamedTuple):
    """Where an array lies in a file."""

    path: str
    inode: int
    offset: int
    shape: Shape
    strides: Shape
    dtype: DType

    def opened(self) -> Mapped:
        file = np.memmap(self.path, np.uint8, "r")
        return Mapped(np.ndarray(self.shape, self.dtype, file, self.offset, self.strides), True)

    def is_shared(self) -> bool:
        """Whether the workers are sure to find the file. Only a local cluster's are."""
        with suppress(ValueError, OSError):
            local = isinstance(default_client().cluster, LocalCluster)
            return local and os.stat(self.path).st_ino == self.inode
        return False


def _place(x: Array) -> _Place | None:
    files = [base for base in _bases(x) if isinstance(base, np.memmap)]
    # What is written in mode "c" never reaches the file.
    if not files or np.ma.isMaskedArray(x) or (file := files[-1]).mode == "c" or not file.filename:
        return None
    with suppress(OSError):
        path, offset = str(file.filename), file.offset + x.ctypes.data - file.ctypes.data
        return _Place(path, os.stat(path).st_ino, offset, x.shape, x.strides, x.dtype)
    return None


class Mapped:
    """It travels as its place in the file, where that is safe. Indexing reads it."""

    def __init__(self, array: Array, arrived: bool = False) -> None:
        self.array = array if np.ma.isMaskedArray(array) else np.asarray(array)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self._place, self._arrived = _place(array), arrived

    def part(self, index: Any) -> Mapped:
        return Mapped(self.array[index], self._arrived)

    def __getitem__(self, index: Any) -> Array:
        copy: Array = self.array[index].copy()
        return copy

    def __reduce__(self) -> tuple[Callable[..., Mapped], tuple[object, ...]]:
        if self._place and (self._arrived or self._place.is_shared()):
            return _Place.opened, (self._place,)
        return Mapped, (self.array,)
