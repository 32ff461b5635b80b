"""Preparing Dask arrays for the wrapper, on either array backend."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
from dask.base import is_dask_collection
from dask.tokenize import tokenize
from numpy.typing import ArrayLike

from ..loop.identity import data_token
from .halo import layers
from .halo.padding import Halo, as_declared
from .types import Array, Chunks, DType

#: Elements in a block of an in-memory array: many rounds, yet far more work than a task costs.
BLOCK_ELEMENTS = 2**21


def is_labelled(x: object) -> bool:
    """Whether it is one of xarray's. Asking the object for its data could read a whole file."""
    return hasattr(type(x), "dims") and hasattr(type(x), "data")


def is_quantity(x: object) -> bool:
    """Whether it is one of pint's."""
    return hasattr(type(x), "magnitude") and hasattr(type(x), "units")


def unlabelled(x: Any) -> Any:
    """The array in one of xarray's or pint's, and anything else as it is."""
    if is_labelled(x):
        # xarray has no public way to tell whether it has read the values yet.
        if x.chunks is None and not getattr(getattr(x, "variable", x), "_in_memory", True):
            stored = x.encoding.get("preferred_chunks", {})
            sizes = tuple(stored.get(dim, 1) for dim in x.dims) if stored else None
            x = x.chunk(dict(zip(x.dims, _chunks(x.shape, sizes), strict=True)))
        x = x.data
    return x.magnitude if is_quantity(x) else x


def _chunks(shape: tuple[int, ...], stored: Any) -> Chunks:
    """Whole numbers of stored chunks, since a part of one costs as much to decode as all of it."""
    if math.prod(shape) <= BLOCK_ELEMENTS:
        return tuple((length,) for length in shape)
    if isinstance(stored, tuple) and all(isinstance(n, Integral) for n in stored):
        counts = tuple(-(-length // n) for length, n in zip(shape, stored, strict=True))
        limit = max(BLOCK_ELEMENTS // math.prod(stored), 1)
        groups = da.core.normalize_chunks("auto", counts, limit=limit, dtype=np.dtype("u1"))
        sizes: object = tuple(max(group) * n for group, n in zip(groups, stored, strict=True))
    else:
        sizes = "auto"
    chunks: Chunks = da.core.normalize_chunks(
        sizes, shape, limit=BLOCK_ELEMENTS, dtype=np.dtype("u1")
    )
    return chunks


def shares_labels(other: Any, x: Any) -> bool:
    """Whether both are xarray's, and the other lies along axes of ``x``."""
    labelled = is_labelled(other) and is_labelled(x)
    return labelled and other.ndim > 0 and other.sizes.items() <= x.sizes.items()


def beside(other: Any, x: Any, blocks: da.Array) -> da.Array:
    """An array that ``shares_labels`` with ``x``, laid out to broadcast against its blocks."""
    dims = x.dims[min(map(x.dims.index, other.dims)) :]
    data = other.transpose(*(dim for dim in dims if dim in other.dims)).data
    data = data[tuple(slice(None) if dim in other.dims else None for dim in dims)]
    along = zip(dims, blocks.chunks[-len(dims) :], strict=True)
    chunks = tuple(sizes if dim in other.dims else (1,) for dim, sizes in along)
    return data.rechunk(chunks) if isinstance(data, da.Array) else in_blocks(data, chunks)


def as_dask_array(x: Any) -> da.Array:
    """``x`` as a Dask array. Nothing is read or computed."""
    x = unlabelled(x)
    if isinstance(x, da.Array):
        return x
    if is_dask_collection(x) or hasattr(x, "columns"):
        raise TypeError(f"expected an array, not a {type(x).__name__}")
    if not (hasattr(x, "shape") and isinstance(getattr(x, "dtype", None), np.dtype)):
        given, x = x, np.asarray(x)
        if x.dtype.kind in "OSU":
            raise TypeError(f"expected an array, not a {type(given).__name__}")
    if type(x).__module__.startswith("astropy.units"):
        x = np.asarray(x)  # Dask cannot carry its units.
    return in_blocks(x, _chunks(x.shape, getattr(x, "chunks", None)))


def in_blocks(x: ArrayLike, chunks: Chunks | int) -> da.Array:
    """``da.from_array``, under a name that no other data in memory has."""
    name: str | bool | None = None
    if isinstance(x, np.ndarray):
        # False is a random name. A digest of a large array takes longer than filtering it.
        name = x.size <= BLOCK_ELEMENTS and f"array-{tokenize(data_token(x), chunks)}"
    blocks: da.Array = da.from_array(x, chunks=chunks, name=name)
    return blocks


def regrouped(x: da.Array, chunks: Chunks) -> da.Array:
    """The array with neighbouring blocks joined, or with such groups split again."""
    if da.array_expr_enabled():
        from .halo import expr

        return expr.regrouped(x, chunks)
    return layers.regrouped(x, chunks)


def padded(x: da.Array, halo: Halo) -> da.Array:
    """The array whose blocks are those of ``x`` with their halos."""
    if not halo and halo.declared is not None:
        checked: da.Array = x.map_blocks(as_declared, halo.declared, meta=x._meta)
        return checked
    if not halo:
        return x
    if da.array_expr_enabled():
        from .halo import expr

        return expr.padded(x, halo)
    return layers.padded(x, halo)


def result_meta(x: da.Array, ndim: int, dtype: DType) -> Array:
    """The meta of a result, which is masked if the blocks of ``x`` are."""
    meta = np.empty((0,) * ndim, dtype)
    return np.ma.array(meta) if np.ma.isMaskedArray(x._meta) else meta
