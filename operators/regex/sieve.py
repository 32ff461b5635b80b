"""Set aside the text that cannot hold a match, before an engine reads it.

Every match of an e-mail pattern has an ``@``, and none has a space. NumPy finds such a clue
several times faster than an automaton steps through the text. Short rows without it are left
out. Of a long row only the stretches around the clue are kept, up to and including a character
on each side that no match can hold, so the shortened row has the same matches in the same order.
"""

from __future__ import annotations

import math
from functools import reduce
from itertools import groupby
from operator import or_

import numpy as np
import pyarrow as pa

from cuttlefish_dask.operators.regex import charsets
from cuttlefish_dask.operators.regex.rows import Rows
from cuttlefish_dask.operators.regex.tree import Anchor, Chars, Look, Node, Repeat, spine
from cuttlefish_dask.operators.regex.utf8 import Bytes, Integers, buffers, pieces, scan

#: On less text than this, NumPy's cost for each call outweighs the gain.
_SHORTEST = 2**15
#: Rows shorter than this on average are kept or dropped whole.
_SHORT_ROW = 512
#: Shares of the text's bytes: a character this rare is clue enough, and a clue this common is none.
_RARE, _COMMON = 1 / 2000, 1 / 200
#: Sieving stops if it would keep more than this share of the text.
_MOST_KEPT = 1 / 8
#: Each character of a clue, and each range of its class, costs a pass over the text.
_LONGEST_CLUE, _MOST_RANGES = 8, 3


class Sieve:
    """``whole_rows`` is for an operation that needs the text between the matches too."""

    def __init__(self, tree: Node, whole_rows: bool) -> None:
        # Bytes beyond ASCII all count as inside, so that no cut falls within a character.
        self._inside = charsets.as_bytes(tree.chars | 1 << 128)
        # These would see that text is gone.
        looks_far = tree.has(Look) or any(
            isinstance(node, Anchor) and node.place == "last line end" for node in tree.walk()
        )
        self._cuts = not (whole_rows or looks_far or self._inside.all())
        runs: list[list[int]] = [[]]
        _required(tree, runs)
        self._ranges = {c: charsets.ranges(c & charsets.ASCII) for c in set().union(*runs)}
        runs = [list(part) for run in runs for cheap, part in groupby(run, self._cheap) if cheap]
        self._clues = [
            run[at : at + _LONGEST_CLUE]
            for run in runs
            for at in range(max(len(run) - _LONGEST_CLUE, 0) + 1)
        ][:32]

    def sift(self, rows: Rows) -> tuple[Integers | None, Rows]:
        """Which rows may match, or None for all, and rows that have the same matches as those."""
        short = rows.length < _SHORT_ROW * len(rows)
        if not self._clues or rows.length < _SHORTEST or not (short or self._cuts):
            return None, rows
        offsets, data = buffers(rows.arrow)
        hits = self._hits(rows, data[offsets[0] : offsets[-1]], offsets[0])
        if hits is None:
            return None, rows
        if not short:
            return None, self._shortened(rows, hits)
        some = rows.containing(hits)
        return (None, rows) if len(some) > len(rows) / 3 else (some, rows.take(some))

    def _shortened(self, rows: Rows, hits: Integers) -> Rows:
        offsets, data = buffers(rows.arrow)
        row = offsets.searchsorted(hits, side="right")
        budget = _MOST_KEPT * rows.length / 2
        starts = self._edges(data, hits, offsets[row - 1], -1, budget)
        lasts = self._edges(data, hits, offsets[row] - 1, 1, budget)
        if starts is None or lasts is None:
            return rows
        # Stretches that overlap become one.
        opens = starts > np.concatenate([[-1], lasts])[:-1]
        starts = starts[opens]
        kept = pieces(data, starts, lasts[np.roll(opens, -1)] + 1)
        cuts = pa.py_buffer(buffers(kept)[0][starts.searchsorted(offsets)])
        return Rows(pa.Array.from_buffers(kept.type, len(rows), [None, cuts, kept.buffers()[2]]))

    def _cheap(self, chars: int) -> bool:
        return 0 < len(self._ranges[chars]) <= _MOST_RANGES

    def _hits(self, rows: Rows, text: Bytes, start: int) -> Integers | None:
        """A position in every possible match, or None if there would be too many."""
        sample = text[:: len(text) // 2048 | 1]
        counts = np.bincount(sample, minlength=128).tolist()
        share = {
            chars: (0.1 + sum(sum(counts[a : b + 1]) for a, b in spans)) / (1 + len(sample))
            for chars, spans in self._ranges.items()
        }
        clue = min(self._clues, key=lambda clue: math.prod(map(share.__getitem__, clue)))
        rarest = min(clue, key=share.__getitem__)
        clue = [rarest] if share[rarest] < _RARE else clue
        if math.prod(map(share.__getitem__, clue)) > _COMMON:
            return None
        found, count, most = [np.empty(0, np.int64)], 0, _COMMON * len(text)
        for hits in scan(text, [self._ranges[chars] for chars in clue]):
            found.append(hits + start)
            count += len(hits)
            # Give up early, but not for one crowded page.
            if hits.size and count > min(most, _COMMON * (hits[-1] + 2**18)):
                return None
        # The scan sees only the clues that are all ASCII.
        if max(clue) > charsets.ASCII:
            at, codes = rows.wide()
            found.append(at[charsets.holds(reduce(or_, clue), codes)])
        hits = np.sort(np.concatenate(found), kind="stable")
        return hits if len(hits) <= most else None

    def _edges(
        self, data: Bytes, hits: Integers, limits: Integers, step: int, budget: float
    ) -> Integers | None:
        """From each hit, the nearest byte that no match can hold, or else the row's own edge."""
        edges, going = hits + step, np.arange(len(hits))
        while going.size:
            # Few hits look far ahead at once; many take a step together.
            width = max(2048 // len(going), 1)
            ahead = edges[going] + step * np.arange(width)[:, None]
            inside = self._inside.take(data.take(ahead, mode="clip"))
            moved = np.logical_and.accumulate(inside).sum(axis=0) if width > 1 else inside[0]
            budget -= moved.sum()
            if budget < 0:
                return None
            going, moved = going[moved > 0], moved[moved > 0]
            edges[going] += step * moved
            going = going[(moved == width) & (step * (limits[going] - edges[going]) > 0)]
        return np.minimum(edges, limits) if step > 0 else np.maximum(edges, limits)


def _required(node: Node, runs: list[list[int]]) -> None:
    """Extend the lists of classes whose characters stand side by side in every match."""
    for part in spine(node):
        if isinstance(part, Chars):
            runs[-1].append(part.chars)
        elif isinstance(part, Repeat) and not part.nullable:
            copies = min(part.least, _LONGEST_CLUE if isinstance(part.body, Chars) else 2)
            for _ in range(copies):
                _required(part.body, runs)
            if part.most != copies:
                runs.append([part.last])
        elif not part.nullable:
            runs[-1].append(part.first)
            runs.append([part.last])
        elif part.chars:
            runs.append([])
