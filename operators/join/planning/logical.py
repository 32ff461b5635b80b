"""The join as Dask's optimizer sees it.

Column selections move below it. Filters do not: the rows that they keep would get other labels in
a fresh index than they have in the whole result.
"""
# ruff: noqa: RUF012

from __future__ import annotations

import math
from collections.abc import Callable

import pandas as pd

from ...frames.expressions.fusion import Rising, fused
from ...frames.expressions.inputs import narrowed, steadied
from ...frames.expressions.internals import Dependents, Expr, Index, Projection, ReadParquet
from ...frames.expressions.sizes import Look, Size, combined
from ...frames.expressions.steps import Divisions, StandIn, Step, unknown_divisions
from ..exactness.assembly import declared_frame
from ..sides.layout import LEFT, RIGHT
from . import plans
from .survey import Survey


class Join(Step):
    """``layout`` is that of the ``call``, less the columns that nothing uses.

    ``fused`` is None, or the number of partitions that ``streaming`` has left it with.
    """

    label = "merge"
    _parameters = ["left", "right", "layout", "call", "fused"]
    _defaults = {"fused": None}

    def __str__(self) -> str:
        return f"Join({self.layout.how}, {self._name[-7:]})"

    @property
    def _meta(self) -> pd.DataFrame:
        return declared_frame(self.layout)

    def _divisions(self) -> Divisions:
        return unknown_divisions(self.fused) if self.fused else tuple(self.call.divisions())

    def size_from(self, guess: Look | None) -> Size | None:
        """The rows of its larger side: a bound if the other's keys are unique, else a guess."""
        sizes = [(guess or Survey.known)(survey) for survey in self.call.surveys]
        size = combined(sizes, math.prod if self.layout.how == "cross" else max)
        for own, keys in zip(sizes, self.layout.keys, strict=True):
            if size and own and any(key.label in own.serial for key in keys):
                return size._replace(trust=size.trust or "at most ")
        return size._replace(trust="perhaps ") if size and guess else None

    def rewrite(self, kind: str, rewritten: dict[str, Expr]) -> Expr:
        if self._name in rewritten or not any(True for _ in self.find_operations(ReadParquet)):
            return rewritten.get(self._name, self)
        return Rising([self], rewritten)

    def streaming(self, fuse: Callable[[Expr], Expr | None]) -> Expr | None:
        """A broadcast, on the fewer partitions that ``fuse`` makes of its other side."""
        plan = self.call.plan()
        if plan.gathered is None or plan.divisions or self.call.choices.sort:
            return None
        side = 1 - plan.gathered
        if self.layout.reads_index(side) or (stream := fuse(self.operands[side])) is None:
            return None
        sides = (self.left, stream) if side == RIGHT else (stream, self.right)
        return Join(*sides, self.layout, self.call, stream.npartitions)

    def _lower(self) -> Expr:
        return self.carried_out() if self.fused else Waiting([self], 1)

    def carried_out(self) -> Expr:
        plan, sides = self.call.plan(), self.operands[:2]
        for side, frame in enumerate(sides):
            gathered = side == plan.gathered
            fewer = fused(frame) if gathered and not self.layout.reads_index(side) else None
            if fewer is not None:
                sides[side] = fewer
            elif gathered or not self.fused:
                sides[side] = steadied(frame, self.call.sides[side], self.layout.read(side))
        return plans.build(plan, sides, self.layout, self.call.choices, self.npartitions)

    def _simplify_up(self, parent: Expr, dependents: Dependents) -> Expr | None:
        users = [parent, *(user for ref in dependents[self._name] if (user := ref()) is not None)]
        # Unless all users move to the narrower join together, there would be two joins.
        if not all(isinstance(user, Projection | Index) for user in users):
            return None
        wanted = [c for user in users if isinstance(user, Projection) for c in user.columns]
        if not all(label in self.columns for label in wanted):
            return None
        layout = self.layout.select(wanted)
        if len(layout.columns) == len(self.layout.columns):
            return None
        sides = [narrowed(self.operands[side], layout.read(side)) for side in (LEFT, RIGHT)]
        return type(parent)(Join(*sides, layout, *self.operands[3:]), *parent.operands[1:])


class Waiting(StandIn):
    """A join that lets its users be lowered first, for ``state`` more passes.

    ``set_index`` finds its divisions again as it is lowered, with a random seed that it takes from
    the optimized key column. They are the declared ones only if that is still made from the join.
    """

    def _simplify_down(self) -> Expr:
        return self.frame

    def _lower(self) -> Expr:
        return Waiting(self.held, self.state - 1) if self.state else self.frame.carried_out()
