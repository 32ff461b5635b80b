"""Set aside the text that cannot hold a match, before a variant reads it.

Every match of an e-mail pattern has an ``@``, and none has a space. NumPy finds such a clue
several times faster than an automaton steps through the text. Short rows without it are left
out. Of a long row only the stretches around the clue are kept: as far as a match could reach, and
one character more for assertions to see. The shortened row has the same matches in the same order.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ..patterns.tree import Anchor, Atomic, Chars, Choice, Look, Node, Sequence, spine
from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import Bytes, Integers, among, buffers, pieces
from .clues import LONGEST, Clue, Clues
from .sightings import sightings

#: On less text than this, NumPy's cost for each call outweighs the gain.
_SHORTEST = 2**15
#: Rows shorter than this on average are kept or dropped whole.
_SHORT_ROW = 512
#: Prefiltering stops if it would keep more than this share of the text.
_MOST_KEPT = 1 / 3
#: Up to this many alternatives each get a clue of their own.
_MOST_BRANCHES = 3
#: Places at which the text is sampled to choose a clue.
_SAMPLED = 2048
#: Bytes beside a hit that are read at first. If no match reaches further, they are just kept.
_NEAR = 16
#: From the second try in vain, each makes the next wait four times as long, up to this many.
_MOST_FAILURES = 4

#: The bytes that a match may hold, and those that it may hold before its last.
Inside = tuple[NDArray[np.bool_], NDArray[np.bool_]]


class Prefilter:
    """``whole_rows`` is for an operation that needs the text between the matches too."""

    def __init__(self, tree: Node, whole_rows: bool) -> None:
        parts = [part for part in spine(tree) if part.chars]
        alternatives = len(parts) == 1 and isinstance(parts[0], Choice)
        few = alternatives and len(parts[0].children) <= _MOST_BRANCHES
        branches = parts[0].children if few else (tree,)
        self._clues = [Clues(branch) for branch in branches]
        self._inside = [_inside(branch) for branch in branches]
        self._shortest, self._foreign = tree.shortest, charsets.ASCII & ~tree.chars
        # These would see that text is gone.
        looks_far = tree.has(Look, Atomic) or any(
            isinstance(node, Anchor) and node.place == "last line end" for node in tree.walk()
        )
        self._cuts = not (whole_rows or looks_far)
        #: Bytes to let pass unread, since the last try was in vain, and the tries that were.
        self._rest = self._failures = 0

    def narrow(self, rows: Rows, cuts: bool = True) -> tuple[Integers | None, Rows]:
        """Which rows may match, or None for all, and rows that have the same matches as those.

        Without ``cuts``, long rows are left alone.
        """
        short = rows.length < _SHORT_ROW * len(rows)
        if not all(self._clues) or rows.length < _SHORTEST or not (short or (cuts and self._cuts)):
            return None, rows
        if self._rest >= rows.length:
            self._rest -= rows.length
            return None, rows
        some, text = self._narrowed(rows, short)
        self._failures = min(self._failures + 1, _MOST_FAILURES) if text is rows else 0
        self._rest = 4 ** (self._failures - 1) * rows.length if self._failures > 1 else 0
        return some, text

    def _narrowed(self, rows: Rows, short: bool) -> tuple[Integers | None, Rows]:
        offsets, data = buffers(rows.arrow)
        sample = _windows(data[offsets[0] : offsets[-1]], LONGEST)[:: rows.length // _SAMPLED | 1]
        sample = sample.copy()
        chosen = [clue for clues in self._clues if (clue := clues.rarest(sample))]
        if len(chosen) < len(self._clues):
            return None, rows
        hits, unused = [], charsets.ASCII
        for clue in chosen:
            found = sightings(clue, rows, sample)
            if found is None:
                return None, rows
            hits.append(found)
            for chars in clue.classes:
                unused &= ~chars
        if short:
            some = rows.containing(np.sort(np.concatenate(hits), kind="stable"))
            return (some, rows.take(some)) if len(some) <= _MOST_KEPT * len(rows) else (None, rows)
        # A character that is in no clue joins the stretches, so that no joint looks like one.
        joint = (self._foreign or unused).bit_length() - 1
        return None, self._shortened(rows, chosen, hits, chr(joint)) if unused else rows

    def _shortened(self, rows: Rows, clues: list[Clue], hits: list[Integers], joint: str) -> Rows:
        stretches = map(partial(_stretches, rows), clues, hits, self._inside)
        starts, stops, room = map(np.concatenate, zip(*stretches, strict=True))
        if self._foreign:
            # A hit with too little room has no match, unless a joint could lend it more.
            roomy = room >= self._shortest
            starts, stops = starts[roomy], stops[roomy]
        order = np.argsort(starts, kind="stable")
        starts, stops = starts[order], np.maximum.accumulate(stops[order])
        # Stretches that overlap become one.
        opens = starts >= np.concatenate([[0], stops])[:-1]
        starts, stops = starts[opens], stops[np.roll(opens, -1)]
        if (stops - starts).sum() > _MOST_KEPT * rows.length:
            return rows
        offsets, data = buffers(rows.arrow)
        by_row = pa.LargeListArray.from_arrays(
            starts.searchsorted(offsets), pieces(data, starts, stops)
        )
        return Rows(pc.binary_join(by_row, pa.scalar(joint, pa.large_string())))


def _inside(branch: Node) -> Inside:
    *others, last = [part for part in spine(branch) if part.chars] or [branch]
    closes = isinstance(last, Chars) and last.chars <= charsets.ASCII
    inner = Sequence(*others) if closes else branch
    return charsets.as_bytes(branch.chars), charsets.as_bytes(inner.chars)


def _stretches(rows: Rows, clue: Clue, hits: Integers, inside: Inside) -> tuple[Integers, ...]:
    """For each hit, the start and the stop of the text to keep, and the longest match in it."""
    offsets, data = buffers(rows.arrow)
    row = offsets.searchsorted(hits, side="right")
    first, end = offsets[row - 1], offsets[row]
    # Reading costs more here than in a variant, so stretches that go on take the whole row.
    budget, mirror = rows.length / 3, len(data) - 1
    before = _reach(data[::-1], mirror - hits, clue.before, inside[0], budget)
    after = _reach(data, hits, clue.after, inside[1], budget)
    starts, stops = np.maximum(hits - before, first), np.minimum(hits + after + 2, end)
    # No cut may fall within a character.
    for edges, limits, step in (starts, first, -1), (stops, end, 1):
        while (within := (data.take(edges, mode="clip") >> 6 == 2) & (edges != limits)).any():
            edges[within] += step
    return starts, stops, before + after


def _reach(
    data: Bytes, hits: Integers, most: float, inside: NDArray[np.bool_], budget: float
) -> Integers:
    """How far it is from each hit to a byte that is not ``inside``, or else ``most``."""
    distances, going = np.full(len(hits), int(min(most, len(data)))), np.arange(len(hits))
    done, width = 1, _NEAR
    while max(done, _NEAR) < most and not inside.all():
        going = going[hits[going] + done + width <= len(data)]
        budget -= width * len(going)
        if not going.size or budget < 0:
            break
        within = among(inside, _windows(data, width)[hits[going] + done])
        first = within.argmin(axis=1)
        ended = (first > 0) | ~within[:, 0]
        distances[going[ended]] = done + first[ended]
        going, done, width = going[~ended], done + width, 3 * width
    return distances


def _windows(data: Bytes, width: int) -> Bytes:
    return as_strided(data, (len(data) - width + 1, width), data.strides * 2, writeable=False)
