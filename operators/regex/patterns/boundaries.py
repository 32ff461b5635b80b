"""The rows on which a linear-time variant's ``\\b`` or ``$`` may differ from Python's.

Its ``\\b`` knows only ASCII words, and its ``$`` does not match before a final newline.
"""

from __future__ import annotations

import numpy as np

from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import Integers, buffers
from .tree import OPEN, Anchor, Boundary, Chars, Node, Repeat, neighbours, spine


class Risks:
    """Which assertions of a tree can be dropped, and on which rows the others are in doubt."""

    def __init__(self, tree: Node, every_match: bool) -> None:
        around = neighbours(tree)
        self.redundant = _implied_at_ends(tree, every_match)
        self._final_newline = any(
            isinstance(node, Anchor) and node.place == "last line end" for node in around
        )
        self._word = 0
        self._pairs: set[tuple[int, int]] = set()
        for node, near in around.items():
            if not isinstance(node, Boundary) or node in self.redundant:
                continue
            before, after = (
                charsets.ANY if chars & OPEN else chars for chars in (near.before, near.after)
            )
            other = charsets.ANY ^ node.word
            if not (before & other or after & node.word) or not (
                before & node.word or after & other
            ):
                self.redundant.add(node)
            elif node.word > charsets.ASCII:
                self._word = node.word
                self._pairs.add((before, after))

    def rows(self, rows: Rows) -> Integers:
        found = self._beside_wide_letters(rows) if self._pairs else np.empty(0, np.int64)
        if self._final_newline:
            offsets, data = buffers(rows.arrow)
            if data.size:
                ends = np.flatnonzero(data.take(offsets[1:] - 1, mode="clip") == ord("\n"))
                found = np.union1d(found, ends) if found.size else ends
        return found

    def _beside_wide_letters(self, rows: Rows) -> Integers:
        """Rows where a boundary could be tested next to a word character beyond ASCII.

        At the edge of a row this reads a character of the next row. That is harmless, because
        a boundary can only be tested there if it accepts any neighbour on that side.
        """
        wide, codes = rows.wide()
        letters = np.flatnonzero(charsets.holds(self._word, codes))
        if not letters.size:
            return letters
        data = buffers(rows.arrow)[1]
        at, code = wide[letters], codes[letters]
        previous = data.take(at - 1, mode="clip")
        previous = np.where(previous < 128, previous, codes[letters - 1])
        following = data.take(at + 2 + (code > 0x7FF) + (code > 0xFFFF), mode="clip")
        following = np.where(following < 128, following, codes.take(letters + 1, mode="clip"))
        doubt = np.zeros(len(at), bool)
        for before, after in self._pairs:
            doubt |= charsets.holds(before, previous) & charsets.holds(after, code)
            doubt |= charsets.holds(before, code) & charsets.holds(after, following)
        return rows.containing(at[doubt])


def _implied_at_ends(tree: Node, every_match: bool) -> set[Node]:
    """The boundaries of ``\\b\\w+ ... \\w+\\b``, which change nothing.

    A greedy ``\\w+`` at the end stops at a boundary anyway. The leftmost match of a leading
    ``\\w+`` starts at one, unless the match before it ended inside a word.
    """
    parts, implied = spine(tree), set[Node]()
    if len(parts) < 2:
        return implied
    start, end = parts[0], parts[-1]
    if isinstance(end, Boundary) and _takes_word(parts[-2], end.word, greedily=True):
        implied.add(end)
    if isinstance(start, Boundary) and _takes_word(parts[1], start.word, greedily=False):
        ends_word = isinstance(end, Boundary) or _takes_word(end, start.word, greedily=True)
        if not every_match or ends_word or not tree.last & start.word:
            implied.add(start)
    return implied


def _takes_word(node: Node, word: int, greedily: bool) -> bool:
    return (
        isinstance(node, Repeat)
        and isinstance(node.body, Chars)
        and node.chars == word
        and node.least > 0
        and node.most is None
        and not (greedily and node.lazy)
    )
