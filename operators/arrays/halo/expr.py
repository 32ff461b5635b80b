"""Tasks as an expression, for ``array.query-planning``. Dask has no public way to add one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
from dask._collections import new_collection
from dask.array._array_expr._expr import ArrayExpr
from dask.task_spec import Task
from dask.typing import Key

from ..types import Array, Chunks


@dataclass(frozen=True, eq=False)
class _Step:
    name: str
    tasks: Callable[..., Iterator[Task]]
    chunks: Chunks
    meta: Array

    def __dask_tokenize__(self) -> str:
        return self.name


class FromTasks(ArrayExpr):
    """The inputs follow ``step`` among its operands."""

    _parameters = ["step"]  # noqa: RUF012
    step: _Step

    @property
    def _name(self) -> str:
        return f"{self.step.name.split('-')[0]}-{self.deterministic_token}"

    @property
    def _meta(self) -> Array:
        return self.step.meta

    @property
    def chunks(self) -> Chunks:
        return self.step.chunks

    def _layer(self) -> dict[Key, Task]:
        names = [x._name for x in self.operands[1:]]
        return {task.key: task for task in self.step.tasks(self._name, *names)}


def collection(
    name: str,
    tasks: Callable[..., Iterator[Task]],
    inputs: Sequence[Any],
    chunks: Chunks,
    meta: Array,
) -> da.Array:
    """``tasks`` is given the names of the result and of the inputs, which optimizing changes."""
    kind: Callable[..., ArrayExpr] = FromTasks
    step = _Step(name, tasks, chunks, meta)
    result: da.Array = new_collection(kind(step, *(x.expr for x in inputs)))
    return result
