"""From the arguments of ``label``, and of the morphology that rests on it, to components."""

from __future__ import annotations

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from ...arrays.alignment import aligned
from ...objects.labelling import Components
from .call import Call, Wholes
from .footprints import flags
from .structures import within


def in_whole_blocks(x: da.Array, label: str = "the image") -> da.Array:
    """An array of real numbers, with an axis at least and without empty chunks."""
    if x.dtype.kind not in "biuf":
        raise TypeError(f"{label} has dtype {x.dtype}; use booleans or real numbers")
    if np.isnan(x.shape).any():
        raise ValueError(f"{label} has chunks of unknown size; call .compute_chunk_sizes() first")
    return aligned([x if x.ndim else x[None]])[0]


def components(call: Call, x: da.Array, structure: ArrayLike | None, spreads: bool) -> Components:
    """``spreads`` says that the structure stands for a dilation, to which its centre matters."""
    given = within(1, len(call.axes)) if structure is None else flags(call, "structure", structure)
    if not set(given.shape) <= {1, 3}:
        raise ValueError(f"the structure must be 3 or 1 long on every axis, not {given.shape}")
    if not np.array_equal(given, np.flip(given)):
        raise ValueError("the structure must be symmetric about its centre")
    if spreads and not given.flat[given.size // 2]:
        raise ValueError("the structure's centre must be true, or the dilation may never settle")
    x, lengths = in_whole_blocks(x), dict(zip(sorted(call.axes), given.shape, strict=True))
    given = given.reshape([lengths.get(axis, 1) for axis in range(x.ndim)])
    full = np.pad(given, [((3 - n) // 2,) * 2 for n in given.shape])
    full[(1,) * x.ndim] = True
    return Components(call.label, x, full, call.tuning)


def check_plain(call: Call, *arrays: da.Array, output: object = None, origin: Wholes = 0) -> None:
    """Refuse what has no meaning for morphology that reaches across the whole array."""
    if output is not None:
        raise TypeError(f"the result of {call.label} is lazy, so it cannot fill an array")
    if any(call.each("origin", origin, 0).values()):
        raise ValueError(f"{call.label} needs a centred structure, so origin must be 0")
    if any(np.ma.isMaskedArray(x._meta) for x in arrays):
        raise TypeError(
            f"{call.label} takes no masked array, since one masked pixel could change any other; "
            "say what they stand for with dask.array.ma.filled(x, 0)"
        )
