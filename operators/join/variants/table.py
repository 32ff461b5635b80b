"""The table of local join variants."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from cuttlefish_dask.process import extras

from ..sides.columns import Codes
from .base import Table
from .direct import direct_table, is_dense
from .hash import hash_table
from .polars import polars_table
from .sort_merge import sorted_table


class Cost(NamedTuple):
    """Rough nanoseconds a row, for first guesses only. Guessing low makes the tuner explore."""

    build: float
    probe: float
    #: For each row of the lookup, again in every round.
    rebuild: float = 0


class Variant(NamedTuple):
    build: Callable[[Codes], Table]
    cost: Cost
    #: The cost where keys are already in order, if that helps.
    ordered_cost: Cost | None = None
    #: The cost where codes are hashes and fill all 64 bits, if that hurts.
    hashed_cost: Cost | None = None
    suits: Callable[[Codes], bool] | None = None
    unsuited: str = ""
    module: str | None = None


#: The first is the reference.
VARIANTS = {
    "hash": Variant(hash_table, Cost(80, 90)),
    "sort_merge": Variant(
        sorted_table, Cost(80, 200), ordered_cost=Cost(10, 60), hashed_cost=Cost(250, 400)
    ),
    "direct": Variant(
        direct_table, Cost(20, 15), suits=is_dense, unsuited="keys are not integers close together"
    ),
    "polars": Variant(polars_table, Cost(60, 250, rebuild=200), module="polars"),
}


def is_installed(name: str) -> bool:
    return extras.is_installed(VARIANTS[name].module)


def installed_variants() -> list[str]:
    """Names of the local join variants that this process can run."""
    return [name for name in VARIANTS if is_installed(name)]
