"""The loops of the compiled variants. Importing this module imports Numba.

Indices are unsigned, which spares them Numba's test for negative ones.
"""

from __future__ import annotations

from typing import Any

from numba import uint64
from numba.extending import register_jitable

from cuttlefish_dask.process.compiling import compiled

from ...arrays.types import Array


def _compare_rows(memory: Array, steps: Array, moving: int, pixels: int, stretch: int) -> None:
    """See ``networks.Execute``."""
    for start in range(0, pixels, stretch):
        for step in range(len(steps)):
            a, b, low, high = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            one, other = uint64(a + start * (a < moving)), uint64(b + start * (b < moving))
            least = uint64(low + start * (low < moving))
            most = uint64(high + start * (high < moving))
            count = uint64(min(stretch, pixels - start) + steps[step, 4])
            if high < 0:
                for i in range(count):
                    x, y = memory[one + i], memory[other + i]
                    memory[least + i] = x if x < y else y
            elif low < 0:
                for i in range(count):
                    x, y = memory[one + i], memory[other + i]
                    memory[most + i] = x if x > y else y
            else:
                for i in range(count):
                    x, y = memory[one + i], memory[other + i]
                    memory[least + i] = x if x < y else y
                    memory[most + i] = x if x > y else y


def _ones(word: Any) -> int:
    """The compiler knows this for a count of bits, and uses the processor's own."""
    word -= (word >> uint64(1)) & uint64(0x5555555555555555)
    word = (word & uint64(0x3333333333333333)) + ((word >> uint64(2)) & uint64(0x3333333333333333))
    word = (word + (word >> uint64(4))) & uint64(0x0F0F0F0F0F0F0F0F)
    return int((word * uint64(0x0101010101010101)) >> uint64(56) & 127)


def _slide(
    rising: Array,
    ordinals: Array,
    words: Array,
    starts: Array,
    offsets: Array,
    leaving: Array,
    entering: Array,
    found: Array,
) -> None:
    """Replace each rank in ``found`` by where in the tile its window has that value."""
    one, six, low_bits = uint64(1), uint64(6), uint64(63)
    for ordinal in range(len(rising)):
        ordinals[uint64(rising[ordinal])] = ordinal
    # The word that held the last answer, and how many of the window's values are in earlier ones.
    at, below = uint64(0), 0
    for row in range(len(starts)):
        for n in range(len(words)):
            words[n] = 0
        start, below = starts[row], 0
        for n in range(len(offsets)):
            new = uint64(ordinals[start + offsets[n]])
            words[new >> six] |= one << (new & low_bits)
            below += new >> six < at
        for column in range(found.shape[1]):
            if column:
                for n in range(len(leaving)):
                    old = uint64(ordinals[start + leaving[n]])
                    new = uint64(ordinals[start + entering[n]])
                    words[old >> six] ^= one << (old & low_bits)
                    words[new >> six] ^= one << (new & low_bits)
                    below += int(new >> six < at) - int(old >> six < at)
                start += one
            rank = found[row, column]
            while below > rank:
                at -= one
                below -= _ones(words[at])
            while below + _ones(words[at]) <= rank:
                below += _ones(words[at])
                at += one
            word = words[at]
            for _ in range(rank - below):
                word &= word - one
            found[row, column] = rising[(at << six) + uint64(_ones(~word & (word - one)))]


register_jitable(_ones)
compare_rows = compiled(_compare_rows, nogil=True)
slide = compiled(_slide, nogil=True)
