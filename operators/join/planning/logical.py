"""The join as Dask's optimizer sees it.

Column selections move below it. Filters move only as ``pushdown`` allows: the rows that they keep
would get other labels in a fresh index than they have in the whole result.
"""
# ruff: noqa: RUF012

from __future__ import annotations

import math
from functools import partial
from typing import cast

import pandas as pd

from ...frames.expressions.inputs import fused, narrowed, steadied
from ...frames.expressions.internals import Dependents, Expr, Index, Len, Projection
from ...frames.expressions.passes import Rising
from ...frames.expressions.sizes import Look, Size, combined
from ...frames.expressions.steps import Divisions, StandIn, Step, unknown_divisions
from ..exactness.assembly import declared_frame
from ..sides.layout import LEFT, RIGHT
from . import plans
from .pushdown import replanned
from .survey import Survey


class Join(Step):
    """``layout`` is that of the ``call``, less the columns that nothing uses.

    ``blind`` is None, or its number of partitions once it has been planned for blind users.
    """

    label = "merge"
    _parameters = ["left", "right", "layout", "call", "blind"]
    _defaults = {"blind": None}

    def __str__(self) -> str:
        return f"Join({self.layout.how}, {self._name[-7:]})"

    @property
    def _meta(self) -> pd.DataFrame:
        return declared_frame(self.layout)

    def _divisions(self) -> Divisions:
        divisions = tuple(self.call.divisions())
        return (
            divisions if self.blind in (None, len(divisions) - 1) else unknown_divisions(self.blind)
        )

    def size_from(self, guess: Look | None) -> Size | None:
        """The rows of its larger side: a bound if the other's keys are unique, else a guess."""
        sizes = [(guess or Survey.known)(survey) for survey in self.call.surveys]
        size = combined(sizes, math.prod if self.layout.how == "cross" else max)
        for own, keys in zip(sizes, self.layout.keys, strict=True):
            if size and own and any(key.label in own.serial for key in keys):
                return size._replace(trust=size.trust or "at most ")
        if not (size and guess):
            return None
        wholes = [whole.rows for survey in self.call.surveys if (whole := survey.guessed())]
        if self.layout.how == "inner" and len(set(wholes)) == 2:
            # The side that was larger before any filter is the one that refers to the other.
            size = size._replace(rows=cast(Size, sizes[wholes.index(max(wholes))]).rows)
        return size._replace(trust="perhaps ")

    def rewrite(self, kind: str, rewritten: dict[str, Expr]) -> Expr:
        return Rising([self], partial(replanned, Join))

    def _lower(self) -> Expr:
        return Waiting([self], 1)

    def carried_out(self) -> Expr:
        plan, sides = self.call.plan(), self.operands[:2]
        for side, frame in enumerate(sides):
            gathered = side == plan.gathered
            fewer = fused(frame) if gathered and not self.layout.reads_index(side) else None
            written = frame if self.blind else self.call.sides[side]
            wanted = self.layout.read(side)
            sides[side] = steadied(frame, written, wanted) if fewer is None else fewer
        return plans.build(plan, sides, self.layout, self.call.choices, self.npartitions)

    def _simplify_up(self, parent: Expr, dependents: Dependents) -> None:
        return None

    def simplify_once(self, dependents: Dependents, simplified: dict[str, Expr]) -> Expr:
        """Narrow the join itself, for all users at once. One at a time, there could be two."""
        join = self._narrowed([u for ref in dependents[self._name] if (u := ref()) is not None])
        # What Dask keeps under the join's name may be too narrow for a user that it has met since.
        simplified.pop(join._name, None)
        if (key := f"narrowed {join._name}") not in simplified:
            simplified[key] = Expr.simplify_once(join, dependents, simplified)
        return simplified[key]

    def _narrowed(self, users: list[Expr]) -> Join:
        if not users or not all(isinstance(user, Projection | Index | Len) for user in users):
            return self
        wanted = [c for user in users if isinstance(user, Projection) for c in user.columns]
        if not all(label in self.columns for label in wanted):
            return self
        layout = self.layout.select(wanted)
        if len(layout.columns) == len(self.layout.columns):
            return self
        sides = [narrowed(self.operands[side], layout.read(side)) for side in (LEFT, RIGHT)]
        return Join(*sides, layout, *self.operands[3:])


class Waiting(StandIn):
    """A join that lets its users be lowered first, for ``state`` more passes.

    ``set_index`` finds its divisions again as it is lowered, with a random seed that it takes from
    the optimized key column. They are the declared ones only if that is still made from the join.
    """

    def _simplify_down(self) -> Expr:
        return self.frame

    def _lower(self) -> Expr:
        return Waiting(self.held, self.state - 1) if self.state else self.frame.carried_out()
