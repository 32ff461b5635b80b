"""Sets of characters, as integers with one bit for each code point.

Which characters a category or a case-insensitive class holds is asked of the running Python, so
the sets follow its Unicode tables and its quirks.
"""

from __future__ import annotations

import re
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

CODE_POINTS = 0x110000
#: No letter, digit or space lies beyond these code points.
_SCANNED = {"w": 0x34000, "d": 0x20000, "s": 0x4000}
_BLOCK = 128


def span(first: int, last: int) -> int:
    return (2 << last) - (1 << first)


ASCII = span(0, 127)
NEWLINE = 1 << ord("\n")
#: All that UTF-8 can hold: everything but the surrogates.
ANY = span(0, 0xD7FF) | span(0xE000, CODE_POINTS - 1)


def from_codes(codes: NDArray[np.integer]) -> int:
    members = np.zeros(int(codes.max(initial=0)) + 1, bool)
    members[codes] = True
    return _packed(members)


def from_text(text: str) -> int:
    return from_codes(np.frombuffer(text.encode("utf-32-le"), "<u4"))


def holds(chars: int, codes: NDArray[np.integer]) -> NDArray[np.bool_]:
    """Which of the code points are in the set."""
    packed = _bytes(chars, spare=1)
    found: NDArray[np.bool_] = packed.take(codes >> 3, mode="clip") >> (codes & 7) & 1 == 1
    return found


def as_bytes(chars: int) -> NDArray[np.bool_]:
    """Which bytes of UTF-8 may be part of one of the characters."""
    packed = (chars & ASCII | (span(128, 255) if chars > ASCII else 0)).to_bytes(32, "little")
    return np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little").view(bool)


@lru_cache(maxsize=16)
def openings(chars: int) -> tuple[list[tuple[int, int]], NDArray[np.bool_]]:
    """How a set's characters beyond ASCII begin in UTF-8.

    It gives one or two ranges that hold every first byte, and which pairs of bytes they start with.
    """
    pairs = np.zeros(2**16, bool)
    for first, last in ranges(chars & ~ASCII):
        low, high = (int.from_bytes(chr(code).encode()[:2], "big") for code in (first, last))
        pairs[low : high + 1] = True
    leads = np.flatnonzero(pairs.reshape(256, -1).any(axis=1)).tolist()
    gap = int(np.diff(leads, prepend=leads[0]).argmax())
    return [(part[0], part[-1]) for part in (leads[:gap], leads[gap:]) if part], pairs


def ranges(chars: int) -> list[tuple[int, int]]:
    """The first and last code point of each run of members."""
    if chars.bit_count() == 1:
        return [(chars.bit_length() - 1,) * 2]
    changes = _bytes(chars ^ (chars << 1))
    at = np.flatnonzero(changes != 0)
    bits = np.flatnonzero(np.unpackbits(changes[at], bitorder="little"))
    edges = at[bits >> 3] * 8 + (bits & 7)
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


@cache
def category(letter: str, ascii_only: bool = False) -> int:
    """The characters that ``\\w``, ``\\d``, ``\\s`` or their capitals match."""
    if letter.isupper():
        return ANY & ~category(letter.lower(), ascii_only)
    if ascii_only:
        return from_text("".join(re.findall(rf"\{letter}", bytes(range(128)).decode(), re.ASCII)))
    # NumPy calls the interpreter's own tests of a character, as re does, and is faster at it.
    test = {"w": np.strings.isalnum, "d": np.strings.isdecimal, "s": np.strings.isspace}[letter]
    starts = range(0, _SCANNED[letter], 2**14)
    members = [test(np.arange(at, at + 2**14, dtype=np.uint32).view("U1")) for at in starts]
    return _packed(np.concatenate(members)) | category(letter, True)


def ignoring_case(chars: int, matcher: re.Pattern[str]) -> int:
    """What ``matcher`` accepts: a class that holds ``chars``, compiled to ignore case."""
    text, cased = _cased()
    return chars & ~cased | from_text("".join(matcher.findall(text)))


@cache
def _cased() -> tuple[str, int]:
    """The blocks of characters in which case plays any part."""
    every = np.r_[:0xD800, 0xE000:0x20000].astype("<u4").tobytes().decode("utf-32-le")
    blocks = (every[start : start + _BLOCK] for start in range(0, len(every), _BLOCK))
    text = "".join(block for block in blocks if not block.lower() == block == block.upper())
    return text, from_text(text)


def _packed(members: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little")


def _bytes(chars: int, spare: int = 0) -> NDArray[np.uint8]:
    return np.frombuffer(chars.to_bytes((chars.bit_length() + 7) // 8 + spare, "little"), np.uint8)
