"""Find a clue in text: a few passes over all the bytes, then a close look at what they leave."""

from __future__ import annotations

from functools import reduce
from operator import or_

import numpy as np

from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import Bytes, Integers, Ranges, among, buffers, scan
from .clues import COMMON, Clue

#: A pass over the text costs as much as a close look at this share of its positions.
_PASS = 1 / 800


def sightings(clue: Clue, rows: Rows, sample: Bytes) -> Integers | None:
    """A position inside each occurrence of a clue, in order, or None if there are too many.

    ``sample`` has short pieces of the text as its rows.
    """
    offsets, data = buffers(rows.arrow)
    text = data[offsets[0] : offsets[-1]]
    narrow = [chars & charsets.ASCII for chars in clue.classes]
    scanned = _worth_a_pass(narrow, sample)
    checks = [(at, charsets.as_bytes(c)) for at, c in enumerate(narrow) if at not in scanned]
    found, count, most = [np.empty(0, np.int64)], 0, COMMON * len(text)
    for hits in scan(text, scanned, len(narrow)):
        for at, members in checks:
            hits = hits[among(members, text[at:].take(hits))]
        found.append(hits + offsets[0])
        count += len(hits)
        # Give up early, but not for one crowded page.
        if hits.size and count > min(most, COMMON * (hits[-1] + len(text) / 4)):
            return None
    # The scan sees only the occurrences that are all ASCII.
    found.append(rows.wide_among(reduce(or_, clue.classes)))
    hits = np.sort(np.concatenate(found), kind="stable")
    return hits if len(hits) <= most else None


def _worth_a_pass(classes: list[int], sample: Bytes) -> dict[int, Ranges]:
    """The positions of a clue that rule out the most text for their cost, with their classes."""
    ranges = {chars: charsets.ranges(chars) for chars in classes}
    passes = {
        chars: sum(2 + (first < last) for first, last in spans) for chars, spans in ranges.items()
    }
    fits = {at: among(charsets.as_bytes(chars), sample[:, at]) for at, chars in enumerate(classes)}
    chosen: dict[int, Ranges] = {}
    left = np.ones(len(sample), bool)
    while fits:
        gains = {
            at: np.count_nonzero(left > fit) - passes[classes[at]] * _PASS * len(sample)
            for at, fit in fits.items()
        }
        at = max(gains, key=gains.__getitem__)
        if chosen and gains[at] <= 0:
            break
        left &= fits.pop(at)
        chosen[at], passes[classes[at]] = ranges[classes[at]], 1
    return chosen
