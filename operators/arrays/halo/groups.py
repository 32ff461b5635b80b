"""Join blocks that are small against their halo, or against what a task costs."""

from __future__ import annotations

import math
from itertools import accumulate, pairwise, product

import numpy as np
from dask.array.chunk import getitem
from dask.typing import Key

from ..types import Chunks
from .padding import Assembly, Halo

#: Below so many elements, a block costs Dask more than it costs to filter.
SMALL_BLOCK = 2**17
#: The elements that a group may grow to.
GROUP_ELEMENTS = 2**20
#: Saving tasks leaves at least so many groups, for workers to share and for tuning.
FEWEST_GROUPS = 32


def grouped(chunks: Chunks, halo: Halo, saves_tasks: bool) -> Chunks:
    """Chunks that are each some neighbours among the given ones."""
    totals = [sum(sizes) for sizes in chunks]
    if not math.prod(totals) > 0:  # Empty, or of unknown size.
        return chunks
    # A short axis is padded within a task, so a group holds all of it.
    short = halo.short_axes(totals)
    chunks = tuple((totals[n],) if n in short else sizes for n, sizes in enumerate(chunks))
    halo = halo.on({*range(len(chunks))} - {*short})
    depths = [border.before + border.after for border in halo.borders]
    given = [total / len(sizes) for total, sizes in zip(totals, chunks, strict=True)]
    lengths = list(given)

    def padded(lengths: list[float]) -> float:
        return math.prod(n + depth for n, depth in zip(lengths, depths, strict=True))

    def double(axes: list[int], most: float) -> bool:
        """Along the axis with the most halo for its length, if the padded block allows."""
        axes = [axis for axis in axes if lengths[axis] < totals[axis]]
        if not axes:
            return False
        axis = max(reversed(axes), key=lambda n: (depths[n] + 0.5) / lengths[n])
        longer = [min(2 * n, totals[at]) if at == axis else n for at, n in enumerate(lengths)]
        if fits := padded(longer) <= most:
            lengths[:] = longer
        return fits

    # Where a halo spans several blocks, it was most of the padded block, which need not grow much.
    thin = [n for n, b in enumerate(halo.borders) if given[n] < max(b.before, b.after)]
    most = max(2 * padded(given), GROUP_ELEMENTS)
    while double([axis for axis in thin if lengths[axis] < depths[axis]], most):
        pass
    if saves_tasks and math.prod(given) < SMALL_BLOCK:
        largest = min(GROUP_ELEMENTS, math.prod(totals) / FEWEST_GROUPS)
        while 2 * math.prod(lengths) <= largest and double(list(range(len(chunks))), 2 * most):
            pass
    return tuple(
        sizes if length == old else _joined(sizes, length)
        for sizes, length, old in zip(chunks, lengths, given, strict=True)
    )


def _joined(sizes: tuple[int, ...], length: float) -> tuple[int, ...]:
    ends = np.cumsum(sizes)
    wanted = np.linspace(0, ends[-1], math.ceil(ends[-1] / length) + 1)[1:]
    cuts = np.unique([0, *ends[ends.searchsorted(wanted)]])
    return tuple(np.diff(cuts).tolist())


def tasks(name: str, source: str, old: Chunks, new: Chunks) -> dict[Key, tuple[object, ...]]:
    """From blocks to their groups, or back.

    Dask's ``rechunk`` would cast a group to its first block's dtype, and takes twice as long.
    """
    joins = sum(map(len, new)) < sum(map(len, old))
    members = list(map(_members, old, new) if joins else map(_members, new, old))
    found: dict[Key, tuple[object, ...]] = {}
    for group in product(*(range(len(each)) for each in members)):
        along = [each[at] for each, at in zip(members, group, strict=True)]
        blocks, places = zip(*(zip(*parts, strict=True) for parts in product(*along)), strict=True)
        if joins:
            pieces = tuple((n, None, (), place) for n, place in enumerate(places))
            growth = tuple(parts[-1][1].stop - parts[0][1].stop for parts in along)
            keys = ((source, *block) for block in blocks)
            found[(name, *group)] = (Assembly(growth, pieces, (), None, None), *keys)
        else:
            for block, place in zip(blocks, places, strict=True):
                found[(name, *block)] = (getitem, (source, *group), place)
    return found


def _members(sizes: tuple[int, ...], groups: tuple[int, ...]) -> list[list[tuple[int, slice]]]:
    """For each group along an axis, its blocks and where they lie in it."""
    starts = np.array([0, *accumulate(groups)])
    found: list[list[tuple[int, slice]]] = [[] for _ in groups]
    for block, (start, stop) in enumerate(pairwise([0, *accumulate(sizes)])):
        group = int(starts.searchsorted(start, side="right")) - 1
        first = int(starts[group])
        found[group].append((block, slice(start - first, stop - first)))
    return found
