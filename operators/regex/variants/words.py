"""A list of words, looked up in a trie. Its time hardly depends on how many there are."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..patterns.parsing import parse_template
from ..patterns.query import TESTS, Answer, Query, patched
from ..patterns.words import WordList
from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import Integers, buffers, pieces, strings
from .base import as_groups
from .trie import Codes, Trie, decoded

#: Bytes that are searched at a time, unless one row has more.
_STEP = 2**19


class Words:
    """Threads share an instance."""

    def __init__(self, query: Query, words: WordList) -> None:
        self._query, self._outline = query, words.outline
        self._trie = Trie(words.words, words.outline.flags)
        self._before = [words.before, *[r"\A"] * (query.operation in ("match", "fullmatch"))]
        self._after = [words.after, *[r"\Z"] * (query.operation == "fullmatch")]

    def run(self, rows: Rows) -> Answer:
        text, query = Rows(rows.arrow), self._query
        found = (self._spans(part) for part in text.batches(1 + text.length // _STEP))
        starts, stops = map(np.concatenate, zip(*found, strict=True))
        firsts, data = starts.searchsorted(text.offsets), buffers(rows.arrow)[1]
        counts = np.diff(firsts)
        if query.operation in (*TESTS, "count"):
            return pa.array(counts if query.operation == "count" else counts > 0)
        if query.operation == "replace":
            return self._replaced(text, starts, stops, firsts)
        matches = pieces(data, starts, stops)
        if query.operation == "findall":
            return pa.LargeListArray.from_arrays(firsts, matches)
        return as_groups([matches.take(pa.array(firsts[:-1], mask=counts == 0))])

    def _spans(self, rows: Rows) -> tuple[Integers, Integers]:
        """Where the matches start and stop in the rows' buffer."""
        origin, edges = rows.offsets[0], rows.offsets - rows.offsets[0]
        data = buffers(rows.arrow)[1][origin : rows.offsets[-1]]
        # For each byte that goes on a character, where it is and how many characters precede it.
        more = np.flatnonzero(data.view(np.int8) < -64)
        after = more - np.arange(len(more))
        codes = decoded(str(data.data, "utf-8")) if more.size else data.astype(np.uint32)
        spans = self._matches(codes, edges - more.searchsorted(edges))
        starts, stops = (origin + at + after.searchsorted(at, side="right") for at in spans)
        return starts, stops

    def _matches(self, codes: Codes, edges: Integers) -> tuple[Integers, Integers]:
        folded = self._trie.folded(codes)
        starts = self._trie.candidates(folded)
        for assertion in filter(None, self._before):
            starts = starts[self._holds(assertion, codes, edges, starts, starts)]
        found = [np.empty((3, 0), np.int64)]
        for at, length, numbers in self._trie.walk(folded, starts):
            fits = at + length <= edges[edges.searchsorted(at, side="right")]
            for assertion in filter(None, self._after):
                fits &= self._holds(assertion, codes, edges, at, at + length)
            found.append(np.stack([numbers, at, at + length])[:, fits])
        words = np.concatenate(found, axis=1)
        # Of those that start at one place, re takes the first in the list.
        _, starts, stops = words[:, np.lexsort(words[:2])]
        kept = np.diff(starts, prepend=-1) > 0
        return _without_overlaps(starts[kept], stops[kept])

    def _holds(
        self, assertion: str, codes: Codes, edges: Integers, starts: Integers, at: Integers
    ) -> NDArray[np.bool_]:
        """An assertion at positions in the rows that ``starts`` lie in."""
        row = edges.searchsorted(starts, side="right")
        first, end = edges[row - 1], edges[row]
        if assertion in ("^", r"\A"):
            holds = at == first
        elif assertion in ("$", r"\Z"):
            newline = codes.take(at, mode="clip") == ord("\n")
            holds = (at == end) | ((assertion == "$") & (at == end - 1) & newline)
        else:
            word = charsets.category("w", bool(self._outline.flags & re.ASCII))
            left = (at > first) & charsets.holds(word, codes.take(at - 1, mode="clip"))
            right = (at < end) & charsets.holds(word, codes.take(at, mode="clip"))
            holds = {r"\b": left ^ right, r"(?<!\w)": ~left, r"(?!\w)": ~right}[assertion]
        return np.asarray(holds)

    def _replaced(self, rows: Rows, starts: Integers, stops: Integers, firsts: Integers) -> Answer:
        row = rows.offsets.searchsorted(starts, side="right") - 1
        if self._query.limit:
            kept = np.arange(len(starts)) - firsts[row] < self._query.limit
            starts, stops, row = starts[kept], stops[kept], row[kept]
        # The text is cut at the rows' edges and around each match, and the matches are swapped.
        openings = 2 * starts.searchsorted(rows.offsets) + np.arange(len(rows.offsets))
        places, cuts = 2 * np.arange(len(starts)) + row + 1, np.empty(openings[-1] + 1, np.int64)
        cuts[openings], cuts[places], cuts[places + 1] = rows.offsets, starts, stops
        parts = strings(cuts, buffers(rows.arrow)[1])
        matches, nothing = parts.take(places), pa.scalar("", pa.large_string())
        template = (
            matches if isinstance(part, int) else pa.scalar(part, pa.large_string())
            for part in parse_template(self._outline, self._query.replacement)
        )
        new = pc.binary_join_element_wise(pa.repeat(nothing, len(places)), *template, nothing)
        offsets, data = buffers(patched(parts, places, new))
        return strings(offsets[openings], data)


def _without_overlaps(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """A search goes on from the end of its last match."""
    if (starts[1:] >= stops[:-1]).all():
        return starts, stops
    following, kept, at = starts.searchsorted(stops).tolist(), [], 0
    while at < len(following):
        kept.append(at)
        at = following[at]
    return starts[kept], stops[kept]
