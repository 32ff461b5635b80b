"""Which runs touch, and which objects they make.

A *position* is a flat index in an array that is two longer on every axis. A neighbour is then
always the same step away, and a step over an edge finds nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..arrays.types import Array, Shape
from .runs import ranges


def padded(shape: Shape) -> Shape:
    return tuple(n + 2 for n in shape)


def strides(shape: Shape) -> list[int]:
    """The step between positions along each axis."""
    return [math.prod(padded(shape)[axis + 1 :]) for axis in range(len(shape))]


def joins_rows(structure: Array) -> bool:
    """Whether neighbours along the last axis touch."""
    return bool(structure.flat[structure.size // 2 - 1])


def linked_axes(structure: Array) -> list[int]:
    """The axes along which an object can extend."""
    return [axis for axis in range(structure.ndim) if structure.take(0, axis).any()]


def reaches(structure: Array, shape: Shape) -> Iterator[tuple[int, int]]:
    """Steps from a run's two ends to those of a stretch that it touches in an earlier row."""
    steps = strides(shape)[:-1]
    for row in np.argwhere(structure.any(axis=-1)).tolist():
        if (step := sum((at - 1) * n for at, n in zip(row, steps, strict=True))) < 0:
            left, middle, right = structure[tuple(row)].tolist()
            if middle:
                yield step - left, step + right
            else:
                yield from [(step - 1, step - 1)] * left + [(step + 1, step + 1)] * right


def touching(starts: Array, stops: Array, structure: Array, shape: Shape) -> tuple[Array, Array]:
    """The pairs of runs that touch, given their positions in rising order."""
    abutting = np.flatnonzero((stops[:-1] == starts[1:]) & joins_rows(structure))
    earlier, later = [abutting], [abutting + 1]
    for low, high in reaches(structure, shape):
        first = _at_most(stops, starts + low)
        counts = _at_most(starts, stops + (high - 1)) - first
        earlier.append(ranges(first, counts))
        later.append(np.repeat(np.arange(len(starts)), counts))
    return np.concatenate(earlier), np.concatenate(later)


def _at_most(values: Array, limits: Array) -> Array:
    """How many values each limit reaches. Both rise, and merging takes a third of searching."""
    merged = np.argsort(np.concatenate([values, limits]), kind="stable")
    return np.flatnonzero(merged >= len(values)) - np.arange(len(limits))


def roots(count: int, one: Array, other: Array) -> Array:
    """For each node of a graph with these edges, the first node of its component.

    Trees are hooked together and flattened (Shiloach and Vishkin 1982). Importing SciPy's graph
    routines would take a worker longer than a whole short job spends here.

    >>> roots(5, np.array([4, 3]), np.array([1, 4]))
    array([0, 1, 2, 1, 1])
    """
    parent = np.arange(count)
    while len(one):
        np.minimum.at(parent, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(above := parent[parent], parent):
            parent = above
        one, other = parent[one], parent[other]
        apart = np.flatnonzero(one != other)
        one, other = one[apart], other[apart]
    return parent


def numbered(root: Array) -> Array:
    """The components from 1, in the order of their first nodes."""
    numbers: Array = np.cumsum(root == np.arange(len(root)))[root]
    return numbers
