"""Several steps in one task."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..arrays.halo.boxes import Local
from ..arrays.halo.padding import Halo
from ..arrays.types import Array, Box, Shape


class Operand(NamedTuple):
    #: Its number among a chain's sources, which its members follow.
    slot: int
    shape: Shape
    halo: Halo

    def part(self, box: Box) -> Box:
        """Its own box for one of the result's, against which it may be broadcast."""
        along = zip(box[len(box) - len(self.shape) :], self.shape, strict=True)
        return tuple(ends if length > 1 else (0, 1) for ends, length in along)


class Member(NamedTuple):
    function: Local
    operands: tuple[Operand, ...]
    #: How far around the chain's box later members need its result.
    margin: Shape


def grown(shape: Sequence[int], margin: Shape, most: Shape) -> Shape:
    """The shape of a box with a margin, far from the edges of an array."""
    return tuple(min(n + 2 * m, limit) for n, m, limit in zip(shape, margin, most, strict=True))


@dataclass(frozen=True)
class Chain(Local):
    """Each member gives a box inside the array, and applies its own mode only outside it.

    One padding around the whole chain would give other values near the edges.
    """

    sources: tuple[Operand, ...]
    #: In the order in which they run. The last gives the result.
    members: tuple[Member, ...]
    shape: Shape
    whole: tuple[int, ...]
    is_quick: bool

    @property
    def __name__(self) -> str:
        return ", ".join(member.function.__name__ for member in self.members)

    def __call__(self, box: Box, /, *padded: Any) -> Array:
        held: dict[int, tuple[Any, Box]] = {}
        for source, array in zip(self.sources, padded, strict=True):
            along = zip(source.halo.borders, source.part(box), source.shape, strict=True)
            sides = ((ends, border.pads(*ends, length)) for border, ends, length in along)
            held[source.slot] = array, tuple((a - pad[0], z + pad[1]) for (a, z), pad in sides)
        last_use = {o.slot: n for n, member in enumerate(self.members) for o in member.operands}
        for n, member in enumerate(self.members):
            around = zip(box, member.margin, self.shape, strict=True)
            own = tuple((max(a - m, 0), min(z + m, length)) for (a, z), m, length in around)
            inputs = [_cut(operand, own, *held[operand.slot]) for operand in member.operands]
            held = {slot: value for slot, value in held.items() if last_use[slot] > n}
            held[len(padded) + n] = member.function(own, *inputs), own
            del inputs
        result: Array = held.popitem()[1][0]
        return result

    def seconds(self, shape: Shape) -> float:
        return sum(m.function.seconds(grown(shape, m.margin, self.shape)) for m in self.members)


def _cut(operand: Operand, box: Box, array: Any, held: Box) -> Array:
    return operand.halo.assembly(operand.part(box), held, operand.shape)(array)
