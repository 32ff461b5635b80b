"""A tree over the blocks of an array, in which each node is a box of neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, product
from typing import NamedTuple

from ..arrays.types import Box, Chunks

#: A node has at most two to this power of children.
_DOUBLINGS = 4
#: A level, which is 0 for blocks, and then an index along each axis.
Place = tuple[int, ...]


class Node(NamedTuple):
    place: Place
    box: Box
    children: list[Place]


def nodes(chunks: Chunks) -> Iterator[Node]:
    """Children come before their parents. The last is the root, which is never a block."""
    cuts = [[0, *accumulate(sizes)] for sizes in chunks]
    for index in product(*(range(len(sizes)) for sizes in chunks)):
        yield Node((0, *index), _box(cuts, index), [])
    level = 0
    while not level or any(len(each) > 2 for each in cuts):
        counts, steps = [len(each) - 1 for each in cuts], _steps(cuts)
        cuts = [[*each[:-1:step], each[-1]] for each, step in zip(cuts, steps, strict=True)]
        for index in product(*(range(len(each) - 1) for each in cuts)):
            along = zip(index, steps, counts, strict=True)
            below = product(*(range(i * step, min((i + 1) * step, n)) for i, step, n in along))
            yield Node((level + 1, *index), _box(cuts, index), [(level, *at) for at in below])
        level += 1


def _box(cuts: list[list[int]], index: tuple[int, ...]) -> Box:
    return tuple((each[i], each[i + 1]) for each, i in zip(cuts, index, strict=True))


def _steps(cuts: list[list[int]]) -> list[int]:
    """How many boxes to join along each axis. The nearer to a cube, the less border is left."""
    steps = [1] * len(cuts)
    for _ in range(_DOUBLINGS):
        if axes := [axis for axis, each in enumerate(cuts) if steps[axis] < len(each) - 1]:
            steps[min(axes, key=lambda a: steps[a] * cuts[a][-1] / (len(cuts[a]) - 1))] *= 2
    return steps
