"""Preparing Dask arrays for the wrapper, on either array backend."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import is_dask_collection
from dask.tokenize import tokenize

from ..loop.identity import data_token
from .halo import layers
from .mapped import Mapped, is_mapped
from .types import Array, Chunks, DType

#: Elements in a block of an in-memory array: many rounds, yet far more work than a task costs.
BLOCK_ELEMENTS = 2**21


def is_labelled(x: object) -> bool:
    """Whether it is one of xarray's. Asking the object for its data could read a whole file."""
    return hasattr(type(x), "dims") and hasattr(type(x), "data")


def is_quantity(x: object) -> bool:
    """Whether it is one of pint's."""
    return hasattr(type(x), "magnitude") and hasattr(type(x), "units")


def _is_read(x: Any) -> bool:
    """xarray has no public way to tell whether it has read the values yet."""
    variable = getattr(x, "variable", x)
    is_array = hasattr(getattr(variable, "_data", None), "__array_function__")
    return is_array or getattr(variable, "_in_memory", True)


def quantity_in(x: Any) -> Any:
    """pint's quantity, if ``x`` is one or holds one, and otherwise None."""
    held = x.data if is_labelled(x) and _is_read(x) else x
    held = held._meta if isinstance(held, da.Array) else held
    return held if is_quantity(held) else None


def unlabelled(x: Any) -> Any:
    """The array in one of xarray's, pint's or astropy's, with its mask. Anything else as it is."""
    if is_labelled(x):
        if not _is_read(x):
            stored = x.encoding.get("preferred_chunks", {})
            sizes = tuple(stored.get(dim, 1) for dim in x.dims) if stored else None
            x = x.chunk(dict(zip(x.dims, _chunks(x.shape, sizes), strict=True)))
        x = x.data
    if is_quantity(x):
        return x.magnitude
    if all(hasattr(type(x), name) for name in ("data", "mask", "uncertainty")):  # NDData
        return _masked(unlabelled(x.data), x.mask)
    if hasattr(type(x), "unmasked"):  # Masked
        return _masked(unlabelled(x.unmasked), x.mask)
    # Dask cannot carry astropy's units.
    is_astropys = isinstance(x, np.ndarray) and type(x).__module__.startswith("astropy.units")
    return np.asarray(x) if is_astropys else x


def _masked(data: Any, mask: Any) -> Any:
    if mask is None:
        return data
    if isinstance(data, da.Array):
        return da.ma.masked_where(da.broadcast_to(mask, data.shape).rechunk(data.chunks), data)
    return np.ma.array(data, mask=np.asarray(mask, bool))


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


def matched(other: Any, x: Any) -> Any:
    """One of xarray's, with its dimensions and coordinates in the order that ``x`` has them."""
    ours, theirs = getattr(x, "indexes", {}), getattr(other, "indexes", {})
    for dim in (dim for dim in other.dims if dim in ours and dim in theirs):
        if other.sizes[dim] == x.sizes[dim] and not theirs[dim].equals(ours[dim]):
            at = theirs[dim].get_indexer(ours[dim]) if theirs[dim].is_unique else [-1]
            if min(at) < 0:
                raise ValueError(
                    f"the arrays have different coordinates along {dim!r}; align them first, "
                    f"or use .drop_vars({dim!r}) to pair them by position"
                )
            flips = np.array_equal(at, np.arange(len(at))[::-1])
            other = other.isel({dim: slice(None, None, -1) if flips else at})
    shared = (dim for dim in x.dims if dim in other.dims)
    return other.transpose(*(next(shared) if dim in x.dims else dim for dim in other.dims))


def beside(other: Any, x: Any, blocks: da.Array) -> da.Array:
    """An array that ``shares_labels`` with ``x``, laid out to broadcast against its blocks."""
    dims = x.dims[min(map(x.dims.index, other.dims)) :]
    data = unlabelled(matched(other, x))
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
    return in_blocks(x, _chunks(x.shape, getattr(x, "chunks", None)))


def as_image(x: object) -> da.Array:
    """``as_dask_array`` for the filters, which work on NumPy's arrays, masked or not."""
    blocks = as_dask_array(x)
    if (meta := unlabelled(blocks._meta)) is not blocks._meta:
        blocks = blocks.map_blocks(unlabelled, meta=meta)
    if not issubclass(kind := type(meta), np.ndarray):
        raise TypeError(
            f"the filters need blocks of NumPy arrays, not {kind.__module__}.{kind.__name__}; "
            "convert them first, with map_blocks"
        )
    return blocks


def in_blocks(x: Any, chunks: Chunks | int) -> da.Array:
    """``da.from_array``, under a name that no other data in memory has."""
    blocks: da.Array
    if not isinstance(x, np.ndarray):
        blocks = da.from_array(x, chunks=chunks)
        return blocks
    # A digest of a large array takes longer than filtering it.
    token = data_token(x) if x.size <= BLOCK_ELEMENTS and not is_mapped(x) else uuid4().hex
    name, meta = f"array-{tokenize(token, chunks)}", result_meta(x, x.ndim, x.dtype)
    source = Mapped(x) if is_mapped(x) else x
    if da.array_expr_enabled() or type(source) not in (Mapped, np.ndarray, np.ma.MaskedArray):
        options = {"asarray": False, "meta": meta} if is_mapped(x) else {}
        blocks = da.from_array(source, chunks=chunks, name=name, **options)
        return blocks
    sizes = da.core.normalize_chunks(chunks, x.shape)
    return layers.sliced(name, source if is_mapped(x) else x.copy(), sizes, meta)


def result_meta(x: da.Array | Array, ndim: int, dtype: DType) -> Array:
    """The meta of a result, which is masked if the blocks of ``x`` are."""
    meta = np.empty((0,) * ndim, dtype)
    return np.ma.array(meta) if np.ma.isMaskedArray(getattr(x, "_meta", x)) else meta
