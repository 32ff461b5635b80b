"""The halo as an expression, for ``array.query-planning``. Dask has no public way to add one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dask.array as da
from dask._collections import new_collection
from dask.array._array_expr._expr import ArrayExpr
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from ..types import Array, Chunks
from . import groups
from .padding import Exchange, Halo


class _SameValues(ArrayExpr):
    """An array's values in other blocks."""

    array: ArrayExpr

    @cached_property
    def _meta(self) -> Array:
        meta: Array = self.array._meta
        return meta


class Padded(_SameValues):
    _parameters = ["array", "halo"]  # noqa: RUF012
    halo: Halo

    @cached_property
    def chunks(self) -> Chunks:
        return self.halo.padded_chunks(self.array.chunks)

    def _layer(self) -> dict[Key, Task]:
        exchange = Exchange(self.halo, self.array.chunks)
        source, rims = self.array._name, f"halo_rim-{self.deterministic_token}"
        graph = exchange.rim_tasks(rims, source)
        for block in exchange.blocks():
            assembly, others = exchange.assembly(block)
            inputs = TaskRef((source, *block)), *(TaskRef((rims, *other)) for other in others)
            graph[(self._name, *block)] = Task((self._name, *block), assembly, *inputs)
        return graph


class Regrouped(_SameValues):
    _parameters = ["array", "sizes"]  # noqa: RUF012
    sizes: Chunks

    @cached_property
    def chunks(self) -> Chunks:
        return self.sizes

    def _layer(self) -> dict[Key, tuple[object, ...]]:
        return groups.tasks(self._name, self.array._name, self.array.chunks, self.sizes)


def _collection(kind: Callable[..., ArrayExpr], x: Any, setting: object) -> da.Array:
    # To a type checker ``da.Array`` is the other backend's class, which has no ``expr``.
    result: da.Array = new_collection(kind(x.expr, setting))
    return result


def padded(x: da.Array, halo: Halo) -> da.Array:
    return _collection(Padded, x, halo)


def regrouped(x: da.Array, sizes: Chunks) -> da.Array:
    return _collection(Regrouped, x, sizes)
