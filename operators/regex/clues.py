"""Clues: a few classes of characters that stand side by side in every match of a pattern."""

from __future__ import annotations

import math
from functools import reduce
from itertools import groupby
from operator import or_

import numpy as np

from cuttlefish_dask.operators.regex import charsets
from cuttlefish_dask.operators.regex.rows import Rows
from cuttlefish_dask.operators.regex.tree import Chars, Node, Repeat, spine
from cuttlefish_dask.operators.regex.utf8 import Integers, buffers, scan

#: Shares of the text's bytes: a character this rare is clue enough, and a clue this common is none.
_RARE, _COMMON = 1 / 2000, 1 / 200
#: Each character of a clue, and each range of its class, costs a pass over the text.
_LONGEST, _MOST_RANGES = 8, 3

Clue = list[int]


class Clues:
    """The clues of a tree that are cheap to look for. False if there are none."""

    def __init__(self, tree: Node) -> None:
        runs: list[Clue] = [[tree.chars] * min(tree.shortest, _LONGEST), []]
        _required(tree, runs)
        self._ranges = {c: charsets.ranges(c & charsets.ASCII) for c in set().union(*runs)}
        runs = [list(part) for run in runs for cheap, part in groupby(run, self._cheap) if cheap]
        self._clues = [
            run[at : at + _LONGEST] for run in runs for at in range(max(len(run) - _LONGEST, 0) + 1)
        ][:32]

    def __bool__(self) -> bool:
        return bool(self._clues)

    def rarest(self, counts: list[int]) -> Clue | None:
        """The best clue for text with these counts of each byte, or None if all are common."""
        total = 1 + sum(counts)
        share = {
            chars: (0.1 + sum(sum(counts[first : last + 1]) for first, last in ranges)) / total
            for chars, ranges in self._ranges.items()
        }
        clue = min(self._clues, key=lambda clue: math.prod(map(share.__getitem__, clue)))
        if math.prod(map(share.__getitem__, clue)) > _COMMON:
            return None
        rarest = min(clue, key=share.__getitem__)
        return [rarest] if share[rarest] < _RARE else clue

    def hits(self, clue: Clue, rows: Rows) -> Integers | None:
        """A position inside each occurrence of a clue, or None if there are too many."""
        offsets, data = buffers(rows.arrow)
        text = data[offsets[0] : offsets[-1]]
        found, count, most = [np.empty(0, np.int64)], 0, _COMMON * len(text)
        for hits in scan(text, [self._ranges[chars] for chars in clue]):
            found.append(hits + offsets[0])
            count += len(hits)
            # Give up early, but not for one crowded page.
            if hits.size and count > min(most, _COMMON * (hits[-1] + 2**18)):
                return None
        # The scan sees only the occurrences that are all ASCII.
        if max(clue) > charsets.ASCII:
            at, codes = rows.wide()
            found.append(at[charsets.holds(reduce(or_, clue), codes)])
        hits = np.sort(np.concatenate(found), kind="stable")
        return hits if len(hits) <= most else None

    def _cheap(self, chars: int) -> bool:
        return 0 < len(self._ranges[chars]) <= _MOST_RANGES


def _required(node: Node, runs: list[Clue]) -> None:
    """Extend the last run with what must follow it, and start a new one after each gap."""
    for part in spine(node):
        if isinstance(part, Chars):
            runs[-1].append(part.chars)
        elif isinstance(part, Repeat) and not part.nullable:
            copies = min(part.least, _LONGEST if isinstance(part.body, Chars) else 1)
            for _ in range(copies):
                _required(part.body, runs)
            if part.most != copies:
                if part.least > copies:
                    runs[-1].append(part.first)
                runs.append([part.last])
        elif not part.nullable:
            runs[-1].append(part.first)
            runs.append([part.last])
        elif part.chars:
            runs.append([])
