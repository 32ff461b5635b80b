"""What the shared code needs to know about one way of picking a rank."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...arrays.types import Array, DType
from ...filtering.tiles import CACHED_ELEMENTS
from ..selection import Selection


@dataclass(frozen=True)
class Variant:
    #: ``run(tile, selection)`` gives the valid positions, perhaps in a scratch buffer. The tile
    #: has no NaN and may be strided. Booleans arrive as bytes.
    run: Callable[[Array, Selection], Array]
    #: Rough nanoseconds for each position.
    cost: Callable[[Selection, DType], float]
    #: Why the variant cannot serve, if it cannot.
    refusal: Callable[[Selection, DType], str | None] = lambda selection, dtype: None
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
    #: An optional module that it needs.
    needs: str | None = None
    #: Seconds of importing and compiling that this process still owes.
    startup: Callable[[DType], float] = lambda dtype: 0.0


def not_extremes(selection: Selection, dtype: DType) -> str | None:
    return "not for a minimum or maximum" if selection.extreme else None
