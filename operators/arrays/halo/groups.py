"""Join blocks that are small against their halo, or against what a task costs."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from itertools import groupby

import numpy as np

from ..types import Chunks, Span
from .padding import Halo

#: Below so many elements, a block costs Dask more than it costs to filter.
SMALL_BLOCK = 2**17
#: The elements that a group may grow to.
GROUP_ELEMENTS = 2**20
#: Saving tasks leaves at least so many groups, for workers to share and for tuning.
FEWEST_GROUPS = 32


def grouped(chunks: Chunks, halo: Halo, saves_tasks: bool, whole: Collection[int] = ()) -> Chunks:
    """Chunks that are each some neighbours among the given ones, and all of the ``whole`` axes."""
    totals = [sum(sizes) for sizes in chunks]
    chunks = tuple((totals[n],) if n in whole else sizes for n, sizes in enumerate(chunks))
    if not math.prod(totals) > 0:  # Empty, or of unknown size.
        return chunks
    halo = halo.without(whole)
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
    thin = [n for n, b in enumerate(halo.borders) if given[n] < b.depth]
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


def spans(blocks: Iterable[tuple[int, ...]]) -> list[Span]:
    """Boxes of blocks that hold just these.

    >>> spans([(0, 0), (0, 1), (1, 0), (1, 1), (3, 1)])
    [(range(0, 2), range(0, 2)), (range(3, 4), range(1, 2))]
    """
    if (ordered := sorted(blocks)) == [()]:
        return [()]
    rows = [(n, spans(b[1:] for b in row)) for n, row in groupby(ordered, lambda block: block[0])]
    found: list[Span] = []
    for (_, rest), alike in groupby(enumerate(rows), lambda at: (at[1][0] - at[0], at[1][1])):
        numbers = [n for _, (n, _) in alike]
        found += [(range(numbers[0], numbers[-1] + 1), *span) for span in rest]
    return found
