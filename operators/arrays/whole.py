"""Operators that take whole arrays from ``adaptive_map_blocks``, and build the graph themselves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import dask.array as da

from ..loop.operator import Operator


class WholeArrayOperator(Operator, ABC):
    """It consumes its own halo, so that nothing is computed only to be trimmed."""

    @abstractmethod
    def apply(self, tuning: dict[str, Any], x: Any, /, *args: Any, **kwargs: Any) -> da.Array:
        """The result for the user's arguments. ``tuning`` holds keywords of ``TunedCall``."""
