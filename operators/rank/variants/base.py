"""What the shared code needs to know about one way of picking a rank."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...arrays.types import Array, DType
from ...stencil.tiles import CACHED_ELEMENTS
from ...stencil.variant import Variant
from ..selection import Selection, Step


@dataclass(frozen=True)
class RankVariant(Variant):
    """``refusal`` takes what ``cost`` does."""

    #: ``run(tile, selection)`` gives the valid positions, perhaps in a scratch buffer. The tile
    #: has no NaN and may be strided. Booleans arrive as bytes.
    run: Callable[[Array, Selection], Array]
    cost: Callable[[Selection, DType], float]
    #: The elements that a tile should have, with its halo.
    elements: Callable[[Selection, DType], int] = lambda selection, dtype: CACHED_ELEMENTS
    #: How much it prefers long rows; see ``tile_shape``.
    row_cost: int = 1024
    #: Whether the axes that the window lies along should come last.
    transposes: bool = True
    #: ``run_into(block, selection, full)`` takes a whole contiguous block, in one call, and gives a
    #: view of ``full``, which has the block's shape.
    run_into: Callable[[Array, Selection, Array], Array] | None = None
    #: Like ``run`` with a rank for each position, for windows that miss values.
    run_each: Callable[[Array, Selection, Array], Array] | None = None
    #: Takes several erosions and dilations at once; see ``bits.run_steps``.
    run_steps: Callable[[Array, Array | None, Sequence[Step]], Array] | None = None


def not_extremes(selection: Selection, dtype: DType) -> str | None:
    return "not for a minimum or maximum" if selection.extreme else None
