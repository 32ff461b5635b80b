"""Find the words of a list in an array of code points, at all positions at once."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..text import charsets
from ..text.utf8 import Integers

Codes = NDArray[np.uint32]

#: The first characters of a word that the sieve looks at, and the bits of its table.
_SIEVED, _SIEVE_BITS = 6, 20
_SPREAD = np.uint32(0x9E3779B1)
_CODE_BITS = 21
#: Characters that are sieved at a time.
_CACHED = 2**15


def decoded(text: str) -> Codes:
    return np.frombuffer(text.encode("utf-32-le"), "<u4")


class Trie:
    """Each level has a hash table from a node and a character to a node of the next."""

    def __init__(self, words: list[str], flags: int) -> None:
        text = "".join(words)
        self._folds = _folds(text, flags) if flags & re.IGNORECASE else None
        codes, lengths = self.folded(decoded(text)), np.fromiter(map(len, words), np.int64)
        starts, self._width = lengths.cumsum() - lengths, min(int(lengths.min()), _SIEVED)
        self._sieve = np.zeros(2**_SIEVE_BITS, bool)
        self._sieve[self._hashes(codes)[starts]] = True
        #: For each level its table, and for each of its nodes the first word that ends there.
        self._levels: list[tuple[pd.Index, Integers]] = []
        numbers, nodes = np.arange(len(words)), np.zeros(len(words), np.int64)
        for depth in range(lengths.max()):
            nodes, keys = pd.factorize(nodes << _CODE_BITS | codes[starts[numbers] + depth])
            ends = lengths[numbers] == depth + 1
            first = np.full(len(keys), len(words))
            np.minimum.at(first, nodes[ends], numbers[ends])
            table = pd.Index(keys)
            table.get_indexer(keys[:1])  # Threads must not race to build it.
            self._levels.append((table, np.where(first < len(words), first, -1)))
            numbers, nodes = numbers[~ends], nodes[~ends]

    def folded(self, codes: Codes) -> Codes:
        """With one character for all that differ only in case, if that is ignored."""
        return codes if self._folds is None else self._folds.take(codes)

    def _hashes(self, codes: Codes) -> Codes:
        hashes = np.zeros(max(len(codes) - self._width + 1, 0), np.uint32)
        for at in range(self._width):
            hashes += codes[at : at + len(hashes)]
            hashes *= _SPREAD
        hashes >>= 32 - _SIEVE_BITS
        return hashes

    def candidates(self, codes: Codes) -> Integers:
        """The positions in folded text at which a word may start."""
        found = [np.empty(0, np.int64)]
        for at in range(0, len(codes), _CACHED):
            hashes = self._hashes(codes[at : at + _CACHED + self._width - 1])
            found.append(at + np.flatnonzero(self._sieve.take(hashes, mode="wrap")))
        return np.concatenate(found)

    def walk(self, codes: Codes, starts: Integers) -> Iterator[tuple[Integers, int, Integers]]:
        """For each length: where words of it start, the length, and the words' numbers."""
        nodes = np.zeros(len(starts), np.int64)
        for depth, (table, first) in enumerate(self._levels):
            # A word that runs off the end is the caller's to drop, as is one that leaves its row.
            nodes = table.get_indexer(nodes << _CODE_BITS | codes.take(starts + depth, mode="clip"))
            going = nodes >= 0
            starts, nodes = starts[going], nodes[going]
            if not starts.size:
                return
            numbers = first[nodes]
            if (ends := numbers >= 0).any():
                yield starts[ends], depth + 1, numbers[ends]


def _folds(text: str, flags: int) -> Codes:
    folds = np.arange(charsets.CODE_POINTS, dtype=np.uint32)
    for char in set(text):
        if char.lower() != char or char.upper() != char:
            alike = charsets.ignoring_case(1 << ord(char), re.compile(re.escape(char), flags))
            for first, last in (spans := charsets.ranges(alike)):
                folds[first : last + 1] = spans[0][0]
    return folds
