"""A selection network for any footprint: minima and maxima that leave the value of one rank.

The footprint's columns are sorted, and then merged two by two. A comparison is made for a whole
row of pixels, so where neighbours need the same one, it is made once and read at a shift
(Adams 2021).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays.types import Array

#: A row of values: the number of the node that makes it, and how far along it is read.
Wire = tuple[int, int]
#: In a step, for a result that nothing needs.
UNUSED = -1


class Network(NamedTuple):
    #: Rows 0 to ``inputs`` are those under the window, and the next is the result. The rest are
    #: registers.
    inputs: int
    rows: int
    #: Each is: two rows with their shifts, the rows for their minimum and their maximum, and how
    #: many more values than pixels there are to compare.
    steps: Array
    #: How far along the result is read.
    shift: int


class _Builder:
    """Comparison n makes the nodes ``inputs + 2 * n``, the minimum, and the next, the maximum."""

    def __init__(self, inputs: int, count: int, rank: int) -> None:
        self.count, self.rank = count, rank
        self.comparisons: dict[tuple[Wire, Wire], int] = {}
        #: For each node, the columns that it spans.
        self.widths = [1] * inputs

    def compare(self, one: Wire, other: Wire) -> tuple[Wire, Wire]:
        shift = min(one[1], other[1])
        a, b = sorted([(one[0], one[1] - shift), (other[0], other[1] - shift)])
        if (a, b) not in self.comparisons:
            self.comparisons[a, b] = len(self.widths)
            self.widths += [max(self.widths[node] + at for node, at in (a, b))] * 2
        low = self.comparisons[a, b]
        return (low, shift), (low + 1, shift)

    def merge(self, a: list[Wire], b: list[Wire]) -> list[Wire]:
        """Batcher's odd-even merge."""
        if not (a and b):
            return a or b
        if len(a) == len(b) == 1:
            return list(self.compare(a[0], b[0]))
        even, odd = self.merge(a[::2], b[::2]), self.merge(a[1::2], b[1::2])
        pairs = min(len(odd), len(even) - 1)
        middle = [wire for n in range(pairs) for wire in self.compare(odd[n], even[n + 1])]
        return [even[0], *middle, *odd[pairs:], *even[pairs + 1 :]]

    def wanted(self, size: int) -> tuple[int, int]:
        """The ranks among so many of the window's values that could still be the answer."""
        return max(self.rank - (self.count - size), 0), min(self.rank, size - 1)

    def candidates(self, groups: Sequence[list[Wire]]) -> list[Wire]:
        """The wanted ranks of all these wires, in order."""
        size = sum(map(len, groups))
        if size == 1:
            return groups[0]
        if len(groups) == 1:
            return self.candidates([[wire] for wire in groups[0]])
        # Powers of two recur at other shifts. Single values have none, and sort best in halves.
        columns = len({wire[1] for group in groups for wire in group}) > 1
        half = 1 << (len(groups) - 1).bit_length() - 1 if columns else len(groups) // 2
        a, b = self.candidates(groups[:half]), self.candidates(groups[half:])
        left = sum(map(len, groups[:half]))
        skipped = self.wanted(left)[0] + self.wanted(size - left)[0]
        first, last = (rank - skipped for rank in self.wanted(size))
        return [self.nth(a, b, first)] if first == last else self.merge(a, b)[first : last + 1]

    def nth(self, a: list[Wire], b: list[Wire], rank: int) -> Wire:
        """However the smallest values are shared between two lists, the least of their tops."""
        tops = []
        for taken in range(max(rank + 1 - len(b), 0), min(rank + 1, len(a)) + 1):
            ends = a[:taken][-1:] + b[: rank + 1 - taken][-1:]
            tops.append(self.compare(*ends)[1] if len(ends) == 2 else ends[0])
        return reduce(lambda one, other: self.compare(one, other)[0], tops)


def network(footprint: Array, rank: int) -> Network:
    """For a footprint of (rows, columns) with two values or more."""
    inputs = len(footprint)
    builder = _Builder(inputs, int(footprint.sum()), rank)
    columns = [[(row, x) for row in np.flatnonzero(c).tolist()] for x, c in enumerate(footprint.T)]
    [(result, shift)] = builder.candidates([column for column in columns if column])

    last_use: dict[int, int] = {result: -1}
    for wires, low in reversed(builder.comparisons.items()):
        if low in last_use or low + 1 in last_use:
            for node, _ in wires:
                last_use.setdefault(node, low)
    row_of = {**{node: node for node in range(inputs)}, result: inputs}
    rows, steps = inputs + 1, []
    free: list[int] = []
    for (a, b), low in builder.comparisons.items():
        if not (made := [node for node in (low, low + 1) if node in last_use]):
            continue
        for node in made:
            if node not in row_of:
                row_of[node], rows = (free.pop(), rows) if free else (rows, rows + 1)
        targets = row_of.get(low, UNUSED), row_of.get(low + 1, UNUSED)
        more = footprint.shape[1] - builder.widths[low]
        steps.append((row_of[a[0]], a[1], row_of[b[0]], b[1], *targets, more))
        free += [row_of[n] for n in {a[0], b[0]} if n >= inputs and last_use[n] == low]
    return Network(inputs, rows, np.array(steps), shift)
