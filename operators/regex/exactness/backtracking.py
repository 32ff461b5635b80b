"""Whether a backtracking variant might take far too long. When in doubt, it might."""

from __future__ import annotations

import math

import numpy as np

from ..patterns.tree import OPEN, Anchor, Boundary, Choice, Node, Repeat, neighbours, spine
from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import among

#: The most steps for each byte of text that still count as safe.
_STEPS = 2000
#: A repeat that may go on longer than this counts as endless.
_ENDLESS = 100
#: Runs are measured on a few bytes in many. A prime seldom falls in step with the text.
_PEEK, _STRIDE = 32, 2039


class Backtracking:
    """The worst case of a tree without look-arounds or backreferences."""

    def __init__(self, tree: Node) -> None:
        self._around = around = neighbours(tree)
        asserts = tree.has(Anchor, Boundary)
        # After these the match may still fail, which throws their work away.
        loops = [
            node for node in around if _endless(node) and (asserts or not around[node].after & OPEN)
        ]
        ambiguous = any(map(self._forks, loops))
        self._explosive = self._ways(tree) > _STEPS or (ambiguous and len(loops) > 1)
        anchored = any(isinstance(n, Anchor) and n.place == "start" for n in spine(tree)[:1])
        # A loop is quadratic on a run of its characters if it can be entered all along the run.
        entries = {
            (loop.chars, loop.chars & (-1 if around[loop].before & OPEN else around[loop].before))
            for loop in ([] if anchored and not ambiguous else loops)
        }
        self._quadratic = [
            (charsets.as_bytes(chars), charsets.as_bytes(entry))
            for chars, entry in entries
            if entry
        ]

    def danger(self, rows: Rows) -> str | None:
        if self._explosive:
            return "the pattern could backtrack for very long"
        if not self._quadratic or rows.length < _STEPS:
            return None
        longest = int(np.diff(rows.offsets).max())
        if longest < _STEPS:
            return None
        peeks = rows.peeks(_PEEK, _STRIDE)
        for inside, enters in self._quadratic:
            in_run = among(inside, peeks).all(axis=1)
            # So few peeks could not add up to the limit even if they all lay in one run.
            if (np.count_nonzero(in_run) * _STRIDE) ** 2 <= _STEPS * rows.length:
                continue
            breaks = np.flatnonzero(~in_run)
            lengths = np.diff(breaks, prepend=-1, append=len(peeks)) - 1
            runs = np.minimum(
                lengths[breaks.searchsorted(np.flatnonzero(in_run))] * _STRIDE, longest
            )
            # Each entry into the loop may read to the end of its run.
            entries = among(enters, peeks[in_run]).sum(axis=1) * (_STRIDE / _PEEK)
            if (entries * runs).sum() > _STEPS * rows.length:
                return "a long run of text could take quadratic time"
        return None

    def _forks(self, node: Node) -> bool:
        """Whether the next character may leave more than one way to go on."""
        after = self._around[node].after
        if isinstance(node, Repeat):
            return node.least != node.most and (node.body.nullable or bool(node.first & after))
        seen = 0
        for branch in node.children:
            first = branch.first | (after if branch.nullable else 0)
            if seen & first:
                return True
            seen |= first
        return False

    def _ways(self, node: Node) -> float:
        """A bound on the paths that are tried from one position, apart from endless repeats."""
        ways = [self._ways(child) for child in node.children]
        if isinstance(node, Choice):
            return sum(ways) if self._forks(node) else max(ways)
        if not isinstance(node, Repeat):
            return math.prod(ways)
        if node.most is None or node.most > _ENDLESS:
            return math.inf if ways[0] > 1 or node.body.nullable else 1.0 + self._forks(node)
        counts = node.most - node.least + 1 if self._forks(node) else 1
        return counts * min(ways[0], _STEPS + 1.0) ** min(node.most, 20)


def _endless(node: Node) -> bool:
    return isinstance(node, Repeat) and (node.most is None or node.most > _ENDLESS)
