"""The rows of a broadcast side that no partition matched."""
# ruff: noqa: RUF012

from __future__ import annotations

from operator import getitem

import pandas as pd
from dask.typing import Key

from ...frames.expressions.internals import List, Task, TaskRef
from ...frames.expressions.steps import Step
from ..exactness.assembly import declared_frame
from . import tasks


class AddLeftovers(Step):
    """Add to one partition the rows of the lookup that stand alone."""

    label = "merge-leftovers"
    _parameters = ["marked", "lookup", "layout"]

    @property
    def _meta(self) -> pd.DataFrame:
        return declared_frame(self.layout)

    def _layer(self) -> dict[Key, Task]:
        marked = [TaskRef(key) for key in self.marked.__dask_keys__()]
        marks = [Task((f"marks-{self._name}", i), getitem, m, 1) for i, m in enumerate(marked)]
        frames = [Task((self._name, i), getitem, m, 0) for i, m in enumerate(marked)]
        # If these are the only rows, they go where head() looks.
        at = len(marked) - 1 if self.layout.kind.pairs else 0
        lookup, found = TaskRef((self.lookup._name, 0)), List(*(mark.ref() for mark in marks))
        frames[at] = Task(frames[at].key, tasks.add_leftovers, frames[at], lookup, found)
        return {task.key: task for task in marks + frames}
