"""A plan as an expression, for ``array.query-planning``. Dask has no public way to add one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import dask.array as da
from dask._collections import new_collection
from dask.array._array_expr._expr import ArrayExpr
from dask.task_spec import Task
from dask.typing import Key

from ..types import Array, Chunks
from .plan import Plan


@dataclass(frozen=True, eq=False)
class _Settings:
    plan: Plan
    sizes: Chunks
    meta: Array

    def __dask_tokenize__(self) -> str:
        return self.plan.name


class Boxes(ArrayExpr):
    """The inputs follow ``settings`` among its operands."""

    _parameters = ["settings"]  # noqa: RUF012
    settings: _Settings

    @property
    def _name(self) -> str:
        return f"{self.settings.plan.name.split('-')[0]}-{self.deterministic_token}"

    @property
    def _meta(self) -> Array:
        return self.settings.meta

    @property
    def chunks(self) -> Chunks:
        return self.settings.sizes

    def _layer(self) -> dict[Key, Task]:
        # Optimizing has given the inputs other names.
        plan = self.settings.plan
        names = {plan.name: self._name}
        for source, x in zip(plan.sources, self.operands[1:], strict=True):
            names[source.name] = x._name
            names |= {source.strips: f"{source.strips}-{x._name}"} if source.strips else {}
        plan = plan.renamed(names.get)
        tasks = plan.tasks(product(*map(range, plan.numblocks)))
        for source in (source for source in plan.sources if source.strips):
            tasks |= source.strip_tasks(product(*map(range, source.numblocks)))
        return tasks


def collection(plan: Plan, inputs: list[Any], sizes: Chunks, meta: Array) -> da.Array:
    # To a type checker ``da.Array`` is the other backend's class, which has no ``expr``.
    kind: Callable[..., ArrayExpr] = Boxes
    result: da.Array = new_collection(kind(_Settings(plan, sizes, meta), *(x.expr for x in inputs)))
    return result
