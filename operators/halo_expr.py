"""The halo as an expression, for ``array.query-planning``. Dask has no public way to add one."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from dask._collections import new_collection
from dask.array._array_expr._expr import ArrayExpr

from cuttlefish_dask.operators.halo import Halo


class Padded(ArrayExpr):
    _parameters = ["array", "halo"]  # noqa: RUF012

    @cached_property
    def _meta(self) -> Any:
        return self.array._meta

    @cached_property
    def chunks(self) -> Any:
        return self.halo.padded_chunks(self.array.chunks)

    def _layer(self) -> Any:
        return self.halo.tasks(self._name, self.array._name, self.array.chunks)


def padded(x: Any, halo: Halo) -> Any:
    return new_collection(Padded(x.expr, halo))  # type: ignore[no-untyped-call]
