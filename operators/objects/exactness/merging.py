"""Joining the objects of neighbouring boxes, one level of a tree at a time.

A box tells its parent only of the runs on its border, and of the objects that own those: the
*open* ones. What it has settled stays behind in links, along which the answers come back down.
An answer is an object's number from 0, or else the sum of its parts' weights.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays.types import Array, Box, Shape
from ..connectivity import linked_axes, padded, roots, strides, touching
from ..memory import narrowed
from ..runs import Runs, ravelled, unravelled


class Piece(NamedTuple):
    """A block with its objects numbered from 1, and a weight for each unless they are counted."""

    runs: Runs
    weights: Array | None


class Outline(NamedTuple):
    """What a box tells its parent.

    An *entry* is an open object. Where objects are counted, it may also be several closed ones
    between whose first pixels no other object can start; its weight says how many.
    """

    #: The position of each entry's first pixel, rising.
    firsts: Array
    weights: Array
    #: The runs on the border, by position, and their entries.
    starts: Array
    stops: Array
    owners: Array


class Link(NamedTuple):
    """An entry's answer is its offset, plus that of its parent, counted from 1, if it has one."""

    parents: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Merging:
    """The steps of the tree, for one whole array."""

    shape: Shape
    structure: Array
    wrapped: tuple[int, ...]
    #: Whether to number the objects, rather than to add up their weights.
    counts: bool

    def outline(self, box: Box, piece: Piece) -> Outline:
        runs = piece.runs
        which = np.flatnonzero(runs.values != 0)
        flat, lengths = runs.spans(which)
        at = unravelled(flat, runs.shape, [start for start, _ in box])
        starts, owners = ravelled(at, padded(self.shape)), runs.values[which].astype(np.int64) - 1
        # Objects are numbered as they appear, so each one's first run sets a new record.
        firsts = starts[np.diff(np.maximum.accumulate(owners), prepend=-1) > 0]
        weights = np.ones(len(firsts), np.uint8) if piece.weights is None else piece.weights
        kept = np.flatnonzero(self._on_border(box, at, lengths))
        return Outline(firsts, weights, starts[kept], starts[kept] + lengths[kept], owners[kept])

    def merged(self, box: Box, *parts: Outline) -> tuple[Outline, list[Link]]:
        """The outline of a box, and a link for each of its parts."""
        firsts, weights, starts, stops, owners = map(np.concatenate, zip(*parts, strict=True))
        ends = np.cumsum([len(part.firsts) for part in parts])
        owners += np.repeat([0, *ends[:-1]], [len(part.owners) for part in parts])
        order = np.argsort(firsts, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        firsts, weights, owners = firsts[order], weights[order].astype(np.int64), rank[owners]

        is_whole = box == tuple((0, n) for n in self.shape)
        root = roots(len(firsts), *self._edges(starts, stops, owners, is_whole))
        on_border = self._on_border(box, unravelled(starts, padded(self.shape)), stops - starts)
        kept = np.flatnonzero(on_border & (not is_whole))
        owners = root[owners[kept]]
        is_open = np.zeros(len(root), bool)
        is_open[owners] = True

        if self.counts:
            heads, weights, link = _counted(root, is_open, weights, self._stretches(box, firsts))
        else:
            heads, weights, link = _summed(root, is_open, weights)
        outline = Outline(firsts[heads], weights, starts[kept], stops[kept], link[0][owners] - 1)
        parents, offsets = (np.split(narrowed(each)[root[rank]], ends[:-1]) for each in link)
        return outline, list(map(Link, parents, offsets))

    def _on_border(self, box: Box, at: list[Array], lengths: Array) -> Array:
        """Which runs could touch something outside a box."""
        found = np.zeros(len(lengths), bool)
        for axis in linked_axes(self.structure):
            (start, stop), wraps = box[axis], axis in self.wrapped
            if start > 0 or wraps:
                found |= at[axis] == start
            if stop < self.shape[axis] or wraps:
                found |= at[axis] + (lengths if axis == len(box) - 1 else 1) == stop
        return found

    def _edges(self, starts: Array, stops: Array, owners: Array, wraps: bool) -> list[Array]:
        """The pairs of entries that touch."""
        for axis in self.wrapped if wraps else ():
            # What lies at the start of the axis is repeated just past its end.
            first = unravelled(starts, padded(self.shape))[axis] == 0
            step = self.shape[axis] * strides(self.shape)[axis]
            ends = starts[first] + 1 if axis == len(self.shape) - 1 else stops[first]
            starts, stops = np.append(starts, starts[first] + step), np.append(stops, ends + step)
            owners = np.append(owners, owners[first])
        order = np.argsort(starts, kind="stable")
        pairs = touching(starts[order], stops[order], self.structure, self.shape)
        one, other = (owners[order][runs] for runs in pairs)
        return [one[one != other], other[one != other]]

    def _stretches(self, box: Box, positions: Array) -> Array:
        """Numbers that are equal for positions with nothing but this box between them."""
        cut = max((axis for axis, n in enumerate(self.shape) if box[axis] != (0, n)), default=0)
        return positions // strides(self.shape)[cut - 1] if cut else np.zeros_like(positions)


def _counted(
    root: Array, is_open: Array, weights: Array, stretches: Array
) -> tuple[Array, Array, Link]:
    """The first of the entries in each new one, the new weights, and the roots' link."""
    left = np.flatnonzero(root == np.arange(len(root)))
    is_open, weights, stretches = is_open[left], weights[left], stretches[left]
    begins = np.ones(len(left), bool)
    begins[1:] = is_open[1:] | is_open[:-1] | (stretches[1:] != stretches[:-1])
    heads, parents = np.flatnonzero(begins), np.cumsum(begins)
    before = np.cumsum(weights) - weights
    link = Link(np.zeros_like(root), np.zeros_like(root))
    link.parents[left], link.offsets[left] = parents, before - before[heads][parents - 1]
    return left[heads], np.add.reduceat(weights, heads), link


def _summed(root: Array, is_open: Array, weights: Array) -> tuple[Array, Array, Link]:
    """Like ``_counted``. A closed object has its answer, so only the open ones go on."""
    totals = np.zeros_like(weights)
    np.add.at(totals, root, weights)
    heads = np.flatnonzero(is_open)
    return heads, totals[heads], Link(np.cumsum(is_open) * is_open, totals * ~is_open)


def handed_down(part: int, links: list[Link], answers: Array | None = None) -> Array:
    """The answers for one part of a box, from those for the box. The whole array needs none."""
    parents, offsets = links[part]
    found = offsets.astype(np.int64)
    return found if answers is None else found + np.append(0, answers)[parents]
