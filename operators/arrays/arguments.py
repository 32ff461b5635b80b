"""The arguments of a user's variants, and which of them arrive block by block."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.typing import no_default

from .alignment import aligned, paired
from .halo.groups import grouped
from .halo.padding import Halo
from .inputs import (
    as_dask_array,
    beside,
    in_blocks,
    is_labelled,
    matched,
    shares_labels,
    unlabelled,
)
from .types import Chunks

NO_ARRAY = "the array is missing: adaptive_map_blocks([reference, other], array)"


def wrapped(x: object, args: Sequence[object], has_chunks: bool) -> list[Any]:
    """The arguments, with Dask arrays for those that are to arrive block by block."""
    rest = [unlabelled(arg) if is_labelled(arg) else arg for arg in args]
    if x is no_default and not has_chunks:
        raise TypeError(NO_ARRAY)
    plain = not (isinstance(x, list | tuple) or isinstance(getattr(x, "shape", None), tuple))
    if plain and (has_chunks or any(isinstance(arg, da.Array) for arg in rest)):
        return rest if x is no_default else [x, *rest]
    first = as_dask_array(x)

    def wrap(arg: object) -> object:
        if shares_labels(arg, x):
            return beside(arg, x, first)
        if is_labelled(arg) and is_labelled(x):
            arg = matched(arg, x)
        bare = unlabelled(arg) if is_labelled(arg) else arg
        if isinstance(x, np.ndarray) and isinstance(bare, np.ndarray) and bare.shape == x.shape:
            return in_blocks(unlabelled(bare), first.chunks)
        return bare

    return [first, *map(wrap, args)]


@dataclass
class Blocked:
    values: list[Any]
    keywords: dict[str, object]
    #: By the position of each Dask array.
    halos: dict[int, Halo]

    @property
    def arrays(self) -> dict[int, da.Array]:
        return {at: self.values[at] for at in self.halos}

    @property
    def has_halo(self) -> bool:
        return any(self.halos.values())

    @property
    def lead(self) -> int:
        """As in ``map_overlap``, the result follows the first array of the highest rank."""
        return max(self.halos, key=lambda at: self.values[at].ndim)

    @property
    def whole(self) -> list[int | str]:
        """The positions and keywords of what is the same in every round."""
        counts = {at: math.prod(x.numblocks) for at, x in self.arrays.items()}
        most = max(counts.values(), default=0)
        split = [at for at, n in counts.items() if at == min(counts) or n > 1 or most == 1]
        return [*(at for at in range(len(self.values)) if at not in split), *self.keywords]

    @property
    def groups(self) -> Chunks:
        """The lead's chunks, with those joined that are thinner than the halo."""
        x = self.values[self.lead]
        return grouped(x.chunks, Halo.widest(self.halos.values(), x.ndim), saves_tasks=False)

    def align(self, reference: Callable[..., object], align_arrays: bool | None) -> None:
        arrays = list(self.arrays.values())
        if align_arrays is None and not self.has_halo:
            arrays = paired(reference, self.values, self.arrays, self.keywords)
        elif align_arrays is not False and (self.has_halo or len(arrays) > 1):
            arrays = aligned(arrays)
        for at, x in zip(self.halos, arrays, strict=True):
            self.values[at] = x

    def join_thin_chunks(self, is_allowed: bool | None) -> None:
        """None stands for a user who has not said, and is warned."""
        if not self.has_halo or is_allowed is False:
            return
        given, groups = self.values[self.lead].chunks, self.groups
        thin = [axis for axis in range(-len(given), 0) if len(groups[axis]) < len(given[axis])]
        if thin and not is_allowed:
            warnings.warn(
                f"the chunks along axis {thin[0] + len(given)} are thinner than the halo, so most "
                "of the work is halo. Pass allow_rechunk=True to join them, or False to keep them.",
                da.PerformanceWarning,
                stacklevel=3,
            )
        for at, x in self.arrays.items() if thin and is_allowed else ():
            alike = (axis for axis in thin if -axis <= x.ndim and x.chunks[axis] == given[axis])
            self.values[at] = x.rechunk({x.ndim + axis: groups[axis] for axis in alike})
