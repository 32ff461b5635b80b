"""Operators that consume their halo, so that nothing is computed only to be trimmed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import dask.array as da

from ..loop.operator import Boundary, Depth, Operator
from .halo.padding import Halo
from .inputs import as_dask_array
from .types import DType


class Plan(NamedTuple):
    """What a stencil works out once, when the graph is built."""

    halo: Halo
    #: Handed to the variants after the padded block.
    args: tuple[object, ...]
    dtype: DType
    #: The tuner's name, unless the user gives one.
    name: str
    #: What the variants need of ``map_blocks``, such as ``block_id``.
    keywords: tuple[str, ...] = ()


class Stencil(Operator, ABC):
    """An operator whose variants take a padded block and return one without the halo."""

    #: True if a small block takes less time than its task, so that several should share one.
    is_quick = True

    @abstractmethod
    def plan(self, x: da.Array, /, *args: Any, **kwargs: Any) -> Plan:
        """Check the arguments for the whole array ``x`` and prepare them for the variants."""

    def halo(self, /, *args: Any, **kwargs: Any) -> tuple[Depth, Boundary]:
        found = self.plan(as_dask_array(args[0]), *args[1:], **kwargs).halo.borders
        return tuple((b.before, b.after) for b in found), tuple(b.kind for b in found)
