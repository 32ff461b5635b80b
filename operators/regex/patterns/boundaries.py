"""The rows on which a linear-time variant's ``\\b`` or ``$`` may differ from Python's.

Its ``\\b`` knows only ASCII words, and its ``$`` does not match before a final newline.
"""

from __future__ import annotations

import numpy as np

from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import Integers, buffers, character_starts, code_points, scan, widths
from .tree import OPEN, Anchor, Boundary, Chars, Node, Repeat, neighbours, spine

#: The bytes of characters beyond ASCII, and one that UTF-8 never has.
_WIDE, _NO_BYTE = (0x80, 0xFF), (0xFF, 0xFF)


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

        At the edge of a row this reads whatever lies beyond. That is harmless, because a boundary
        can only be tested there if it accepts any neighbour on that side.
        """
        data, found = buffers(rows.arrow)[1], []
        for before, after in self._pairs:
            # Start from the side that fewer characters can stand on.
            if after.bit_count() <= before.bit_count():
                gaps = rows.wide_among(after), _between(rows, _WIDE, _hull(after))
            else:
                at = rows.wide_among(before)
                gaps = at + widths(data, at), _between(rows, _hull(before), _WIDE)
            at = np.concatenate(gaps)
            left, right = code_points(data, character_starts(data, at - 1)), code_points(data, at)
            letters = charsets.holds(self._word & ~charsets.ASCII, np.stack([left, right]))
            doubt = letters.any(axis=0)
            for chars, codes in (before, left), (after, right):
                doubt &= chars == charsets.ANY or charsets.holds(chars, codes)
            found.append(at[doubt])
        start, stop = buffers(rows.arrow)[0][[0, -1]]
        at = np.sort(np.concatenate(found))
        # At a row's edge the letter may be on either side.
        return np.union1d(rows.containing(at[at < stop]), rows.containing(at[at > start] - 1))


def _hull(chars: int) -> tuple[int, int]:
    """A range of bytes with all of the set's ASCII characters."""
    narrow = chars & charsets.ASCII
    return ((narrow & -narrow).bit_length() - 1, narrow.bit_length() - 1) if narrow else _NO_BYTE


def _between(rows: Rows, left: tuple[int, int], right: tuple[int, int]) -> Integers:
    """The places that have a byte of each range on that side."""
    offsets, data = buffers(rows.arrow)
    found = scan(data[offsets[0] : offsets[-1]], {0: [left], 1: [right]}, 2)
    at: Integers = np.concatenate([np.empty(0, np.int64), *found]) + offsets[0] + 1
    return at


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
