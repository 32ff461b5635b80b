"""Which blocks of several arrays go together."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from .samples import quietly

#: Made-up lengths of a block and of a whole array.
_PIECE, _WHOLE = 2, 5


def aligned(arrays: Sequence[da.Array]) -> list[da.Array]:
    """Split the arrays at the same places on the axes that they share, counted from the last."""
    cuts: dict[tuple[int, int], set[int]] = {}
    for x in arrays:
        for axis in range(-x.ndim, 0):
            cuts.setdefault((axis, x.shape[axis]), {0}).update(accumulate(x.chunks[axis]))

    def chunks(x: da.Array, axis: int) -> tuple[int, ...]:
        if not x.shape[axis] > 0:  # empty or unknown
            return tuple(x.chunks[axis])
        return tuple(b - a for a, b in pairwise(sorted(cuts[axis, x.shape[axis]])))

    wanted = [tuple(chunks(x, axis) for axis in range(-x.ndim, 0)) for x in arrays]
    return [x if c == x.chunks else x.rechunk(c) for x, c in zip(arrays, wanted, strict=True)]


def paired(
    reference: Callable[..., object],
    inputs: Sequence[object],
    arrays: Mapping[int, da.Array],
    kwargs: Mapping[str, object],
) -> list[da.Array]:
    """``aligned``, for a user who has not said whether an array in one chunk is to be split.

    ``map_blocks`` gives such an array whole to every block, and so does this. But one that has the
    shape of an array in blocks is split, with a warning. If the reference makes sense of made-up
    blocks only one way, that decides.
    """
    split = dict(zip(arrays, aligned(list(arrays.values())), strict=True))
    doubtful = {
        at
        for at, x in arrays.items()
        if any(old == 1 < new for old, new in zip(x.numblocks, split[at].numblocks, strict=True))
    }
    if not doubtful:
        return list(split.values())
    shapes = {x.shape for at, x in arrays.items() if at not in doubtful}
    cut = {at for at in doubtful if arrays[at].shape in shapes or not shapes}

    def fitness(cut: set[int]) -> int:
        """0 if the reference raises, 2 if it gives a block's shape, and else 1."""
        fakes, blocks = list(inputs), []
        for at, x in arrays.items():
            counts = (x if at in doubtful - cut else split[at]).numblocks
            shape = tuple(
                piece if n > 1 else min(_WHOLE, size)
                for n, size in zip(counts, x.shape, strict=True)
            )
            # As an index, this value lies within a whole array and beyond a block.
            fakes[at] = np.full_like(meta_from_array(x), piece, shape=shape)
            blocks += [shape] * (at not in doubtful)
        try:
            return 1 + (getattr(quietly(reference, fakes, kwargs), "shape", None) in blocks)
        except Exception:
            return 0

    piece = 1 if any(2 in arrays[at].shape for at in doubtful) else _PIECE
    cut = max((cut, doubtful, set[int]()), key=fitness)
    if cut:
        warnings.warn(
            f"argument {min(cut) + 1} after the functions is one chunk, which map_blocks would "
            "give whole to every block; here it is split like the others. Pass align_arrays=True "
            "to split it, or align_arrays=False to have it whole.",
            UserWarning,
            stacklevel=4,
        )
    return [arrays[at] if at in doubtful - cut else split[at] for at in arrays]
