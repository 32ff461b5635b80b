"""Set aside the text that cannot hold a match, before an engine reads it.

Every match of an e-mail pattern has an ``@``, and none has a space. NumPy finds such a clue
several times faster than an automaton steps through the text. Short rows without it are left
out. Of a long row only the stretches around the clue are kept, up to and including a character
on each side that no match can hold, so the shortened row has the same matches in the same order.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cuttlefish_dask.operators.regex import charsets
from cuttlefish_dask.operators.regex.clues import Clues
from cuttlefish_dask.operators.regex.rows import Rows
from cuttlefish_dask.operators.regex.tree import Anchor, Choice, Look, Node, spine
from cuttlefish_dask.operators.regex.utf8 import Integers, buffers, pieces

#: On less text than this, NumPy's cost for each call outweighs the gain.
_SHORTEST = 2**15
#: Rows shorter than this on average are kept or dropped whole.
_SHORT_ROW = 512
#: Sieving stops if it would keep more than this share of the text.
_MOST_KEPT = 1 / 3
#: Up to this many alternatives each get a clue of their own.
_MOST_BRANCHES = 3


class Sieve:
    """``whole_rows`` is for an operation that needs the text between the matches too."""

    def __init__(self, tree: Node, whole_rows: bool) -> None:
        parts = [part for part in spine(tree) if part.chars]
        alternatives = len(parts) == 1 and isinstance(parts[0], Choice)
        few = alternatives and len(parts[0].children) <= _MOST_BRANCHES
        branches = parts[0].children if few else (tree,)
        self._clues = [Clues(branch) for branch in branches]
        # Bytes beyond ASCII all count as inside, so that no cut falls within a character.
        self._inside = [charsets.as_bytes(branch.chars | 1 << 128) for branch in branches]
        # These would see that text is gone.
        looks_far = tree.has(Look) or any(
            isinstance(node, Anchor) and node.place == "last line end" for node in tree.walk()
        )
        self._cuts = not (whole_rows or looks_far or np.all(self._inside))

    def sift(self, rows: Rows) -> tuple[Integers | None, Rows]:
        """Which rows may match, or None for all, and rows that have the same matches as those."""
        short = rows.length < _SHORT_ROW * len(rows)
        if not all(self._clues) or rows.length < _SHORTEST or not (short or self._cuts):
            return None, rows
        offsets, data = buffers(rows.arrow)
        sample = data[offsets[0] : offsets[-1] : rows.length // 2048 | 1]
        counts = np.bincount(sample, minlength=128).tolist()
        chosen = [clue for clues in self._clues if (clue := clues.rarest(counts))]
        if len(chosen) < len(self._clues):
            return None, rows
        hits, unused = [], charsets.ASCII
        for clues, clue in zip(self._clues, chosen, strict=True):
            found = clues.hits(clue, rows)
            if found is None:
                return None, rows
            hits.append(found)
            for chars in clue:
                unused &= ~chars
        if short:
            some = rows.containing(np.sort(np.concatenate(hits), kind="stable"))
            return (some, rows.take(some)) if len(some) <= _MOST_KEPT * len(rows) else (None, rows)
        # A character that is in no clue joins the stretches, so that no joint looks like one.
        return None, self._shortened(rows, hits, chr(unused.bit_length() - 1)) if unused else rows

    def _shortened(self, rows: Rows, hits: list[Integers], joint: str) -> Rows:
        firsts, lasts = [], []
        for found, inside in zip(hits, self._inside, strict=True):
            firsts.append(_edges(rows, found, inside, -1))
            lasts.append(_edges(rows, found, inside, 1))
        order = np.argsort(np.concatenate(firsts), kind="stable")
        starts = np.concatenate(firsts)[order]
        stops = np.maximum.accumulate(np.concatenate(lasts)[order]) + 1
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


def _edges(rows: Rows, hits: Integers, inside: NDArray[np.bool_], step: int) -> Integers:
    """From each hit, the nearest byte that is not ``inside``, or else the edge of the row."""
    offsets, data = buffers(rows.arrow)
    row = offsets.searchsorted(hits, side="right")
    limits: Integers = offsets[row] - 1 if step > 0 else offsets[row - 1]
    edges, going = hits + step, np.arange(len(hits))
    # Reading costs more here than in an engine, so stretches that go on take the whole row.
    budget = 0 if inside.all() else _MOST_KEPT * rows.length / 8
    while going.size and budget > 0:
        # Few hits look far ahead at once; many take a step together.
        width = max(2048 // len(going), 1)
        ahead = edges[going] + step * np.arange(width)[:, None]
        within = inside.take(data.take(ahead, mode="clip"))
        moved = np.logical_and.accumulate(within).sum(axis=0) if width > 1 else within[0]
        budget -= moved.sum()
        going, moved = going[moved > 0], moved[moved > 0]
        edges[going] += step * moved
        going = going[(moved == width) & (step * (limits[going] - edges[going]) > 0)]
    edges[going] = limits[going]
    return np.minimum(edges, limits) if step > 0 else np.maximum(edges, limits)
