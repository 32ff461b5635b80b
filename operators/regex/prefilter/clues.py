"""Clues: a few classes of characters that stand side by side in every match of a pattern."""

from __future__ import annotations

import math
from functools import reduce
from itertools import groupby
from operator import or_
from typing import NamedTuple

import numpy as np

from ..patterns.tree import Chars, Choice, Node, Repeat, spine
from ..text import charsets
from ..text.utf8 import Bytes, among

#: Shares of the text's bytes: a character this rare is clue enough, and a clue this common is none.
_RARE, COMMON = 1 / 2000, 1 / 100
#: The most characters of a clue, and ranges of each one's class. A range may cost a pass.
LONGEST, _MOST_RANGES = 8, 3

#: A class of characters, and the number of the part of the pattern that it comes from.
_Link = tuple[int, int]


class Clue(NamedTuple):
    classes: tuple[int, ...]
    #: The most bytes that a match may reach to the left and to the right of any byte of the clue.
    before: float
    after: float


class Clues:
    """The clues of a tree that are cheap to look for. False if there are none."""

    def __init__(self, tree: Node) -> None:
        parts = spine(tree)
        self._lengths = [part.longest for part in parts]
        runs: list[list[_Link]] = [[]]
        for number, part in enumerate(parts):
            first, *others = ([(chars, number) for chars in run] for run in _runs(part))
            runs[-1] += first
            runs += others
        anywhere = (tree.chars,) * min(tree.shortest, LONGEST)
        classes = {*anywhere, *(chars for run in runs for chars, _ in run)}
        self._ranges = {chars: charsets.ranges(chars & charsets.ASCII) for chars in classes}
        runs = [
            list(links)
            for run in runs
            for cheap, links in groupby(run, lambda link: self._cheap(link[0]))
            if cheap
        ]
        self._runs = [
            run[at : at + LONGEST] for run in runs for at in range(max(len(run) - LONGEST, 0) + 1)
        ][:32]
        self._clues = list(map(self._clue, self._runs))
        if anywhere and self._cheap(tree.chars):
            self._clues.append(Clue(anywhere, tree.longest, tree.longest))

    def __bool__(self) -> bool:
        return bool(self._clues)

    def rarest(self, sample: Bytes) -> Clue | None:
        """The best clue for text of which these are pieces, or None if all are common."""
        counts = np.bincount(sample.ravel(), minlength=128).tolist()
        total = 1 + sum(counts)
        share = {
            chars: (0.1 + sum(sum(counts[first : last + 1]) for first, last in ranges)) / total
            for chars, ranges in self._ranges.items()
        }
        shares = [math.prod(map(share.__getitem__, clue.classes)) for clue in self._clues]
        # Characters are not independent, as with the digits of a number, so look at the best too.
        seen: set[int] = set()
        while (best := shares.index(min(shares))) not in seen and shares[best] <= COMMON:
            classes = enumerate(self._clues[best].classes)
            fits = [
                among(charsets.as_bytes(c & charsets.ASCII), sample[:, at]) for at, c in classes
            ]
            shares[best] = max(shares[best], np.logical_and.reduce(fits).mean())
            seen.add(best)
        if shares[best] > COMMON:
            return None
        clue = self._clues[best]
        # A class with characters beyond ASCII costs a search for those too.
        if max(clue.classes) > charsets.ASCII and best < len(self._runs):
            link = min(self._runs[best], key=lambda link: share[link[0]])
            if share[link[0]] < _RARE:
                return self._clue([link])
        return clue

    def _clue(self, links: list[_Link]) -> Clue:
        classes, numbers = zip(*links, strict=True)
        return Clue(
            classes, sum(self._lengths[: numbers[-1] + 1]), sum(self._lengths[numbers[0] :])
        )

    def _cheap(self, chars: int) -> bool:
        return 0 < len(self._ranges[chars]) <= _MOST_RANGES


def _runs(node: Node) -> list[list[int]]:
    """Runs of classes that every match holds, with a gap of any length between two runs.

    The first starts where the match does and the last ends where it does. Either may be empty.
    """
    runs: list[list[int]] = [[]]

    def join(more: list[list[int]]) -> None:
        runs[-1] += more[0]
        runs.extend(map(list, more[1:]))

    for part in spine(node):
        if isinstance(part, Chars):
            join([[part.chars]])
        elif part.nullable:
            join([[], []] if part.chars else [[]])
        elif isinstance(part, Repeat):
            copies = min(part.least, LONGEST if isinstance(part.body, Chars) else 1)
            for _ in range(copies):
                join(_runs(part.body))
            if part.most != copies:
                join([[part.first] * (part.least > copies), [part.last]])
        elif isinstance(part, Choice):
            branches = [_runs(branch) for branch in part.children]
            head = _either([branch[0] for branch in branches])
            tail = _either([branch[-1][::-1] for branch in branches])[::-1]
            join([head or [part.first], tail or [part.last]])
        else:
            join([[part.first], [part.last]])
    return runs


def _either(runs: list[list[int]]) -> list[int]:
    return [reduce(or_, classes) for classes in zip(*runs, strict=False)]
