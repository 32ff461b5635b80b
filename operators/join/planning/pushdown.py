"""Where every user of a join is blind to order and labels, plan it for what they need.

Nobody can tell there which plan ran. So the filters above the join also go to the sides that they
test, and a new call is planned from the rows and columns that remain. This is the only place where
a join departs from the one plan of its call.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ...frames.expressions import conditions
from ...frames.expressions import internals as dx
from ...frames.expressions.conditions import Column, Condition, all_of, any_of, translated
from ...frames.expressions.inputs import fused
from ...frames.expressions.internals import Expr
from ...frames.expressions.passes import inputs_first, with_inputs
from ...frames.expressions.rowwise import is_row_wise, row_inputs
from ...frames.expressions.totals import SortGroups, canonical, is_total
from ..sides.layout import LEFT, RIGHT, Layout

if TYPE_CHECKING:
    from .logical import Join


class Subset(NamedTuple):
    """The rows of a join that pass some steps. Each is named by its predicate, or else itself."""

    join: str
    steps: tuple[str, ...] = ()


def replanned(join_type: type[Join], root: Expr) -> Expr:
    """The query, with one new join for all users of each that is used blindly."""
    query = Query(join_type, root)
    # A plan is made from the sides in their own partitions, and run on fewer.
    planned: dict[str, Expr] = {}
    run: dict[str, Expr] = {}
    for name, expr in query.exprs.items():
        planned[name], run[name] = with_inputs(expr, planned), with_inputs(expr, run)
        if name in query.asked:
            sides = _filtered(planned[name], query.asked[name])
            call = expr.call.for_blind_users(sides, expr.layout)
            planned[name] = join_type(*sides, call.layout, call, len(call.divisions()) - 1)
            run[name] = _on_fewer_partitions(planned[name], _filtered(run[name], query.asked[name]))
        elif name in query.totals and not isinstance(query.users[name][0], SortGroups):
            # Also above a join that is seen, so that a total is the same either way.
            for version in planned, run:
                version[name] = canonical(version[name], expr.frame.npartitions)
    return run[root._name]


class Query:
    """Which joins are used blindly, and what those can ask of the rows of each side."""

    def __init__(self, join_type: type[Join], root: Expr) -> None:
        self.exprs = {expr._name: expr for expr in inputs_first(root)}
        self.users: dict[str, list[Expr | None]] = defaultdict(list, {root._name: [None]})
        for expr in self.exprs.values():
            for frame in expr.dependencies():
                self.users[frame._name].append(expr)
        #: The joins and all that stems from one of them by row-wise steps, and the totals of those.
        self.subsets: dict[str, Subset] = {}
        self.totals: set[str] = set()
        joins = [e for e in self.exprs.values() if isinstance(e, join_type) and not e.blind]
        self.subsets.update({join._name: Subset(join._name) for join in joins})
        for expr in self.exprs.values():
            if not isinstance(expr, join_type):
                self._follow(expr)
        self.asked: dict[str, list[Condition]] = {}
        for join in reversed(joins):
            if _has_steady_values(join) and (wishes := self._wishes(join)) is not None:
                wanted = any_of(wishes)
                self.asked[join._name] = [_of_side(wanted, join.layout, s) for s in (LEFT, RIGHT)]

    def _follow(self, expr: Expr) -> None:
        if not any(frame._name in self.subsets for frame in expr.dependencies()):
            return
        # Different rows would be lined up by label.
        subset, *others = {self.subsets.get(frame._name) for frame in row_inputs(expr)}
        if subset is None or others:
            return
        if is_total(expr):
            self.totals.add(expr._name)
        elif self._is_counted(expr) if isinstance(expr, dx.Index) else is_row_wise(expr):
            step = expr.predicate if isinstance(expr, dx.Filter) else expr
            if not expr._is_length_preserving:
                subset = subset._replace(steps=(*subset.steps, step._name))
            self.subsets[expr._name] = subset

    def _is_counted(self, index: Expr) -> bool:
        """Dask takes the ``len`` of a frame from its index."""
        return all(
            isinstance(user, dx.Len) or (isinstance(user, dx.Filter) and self._is_counted(user))
            for user in self.users[index._name]
        )

    def _wishes(self, join: Expr) -> list[Condition] | None:
        """What each user asks of a row, or None unless all are blind."""
        wishes: dict[Hashable, Condition] = {}
        for name, subset in self.subsets.items():
            for user in self.users[name] if subset.join == join._name else ():
                if user is None:
                    return None
                if user._name in self.totals:
                    wishes[subset] = self._passed(subset)
                elif user._name in self.asked:
                    find = partial(_column_of, self.exprs[name], join)
                    for side in (s for s in (LEFT, RIGHT) if user.operands[s]._name == name):
                        if user.layout.reads_index(side):
                            return None
                        above = translated(self.asked[user._name][side], find)
                        wishes[user._name, side] = all_of([self._passed(subset), above])
                elif self.subsets.get(user._name, Subset("")).join != join._name:
                    return None
        return list(wishes.values())

    def _passed(self, subset: Subset) -> Condition:
        steps = (self.exprs[name] for name in subset.steps)
        masks = (step for step in steps if not isinstance(step, dx.DropnaFrame | dx.DropnaSeries))
        return all_of(conditions.condition_of(mask, self.exprs[subset.join]) for mask in masks)


def _column_of(frame: Expr, join: Expr, column: Column) -> conditions.Term | None:
    return conditions.column_of(frame, column.label, join)


def _has_steady_values(join: Join) -> bool:
    """Not if a gap widens a column: then the dtype of a value shows what shares its partition."""
    # Nor if Dask has fused one of its reads for another user, which only the call's plan undoes.
    written = {read._name for side in join.call.sides for read in side.find_operations(dx.FusedIO)}
    if any(read._name not in written for read in join.find_operations(dx.FusedIO)):
        return False
    return not any(
        output.dtype != output.widened and each.layout.kind.unmatched[1 - output.owner]
        for each in join.find_operations(type(join))
        for output in each.layout.columns + each.layout.index
    )


def _of_side(condition: Condition, layout: Layout, side: int) -> Condition:
    """As much as can be asked of one side. Its rows must not leave gaps, or escape ``validate``."""
    if layout.kind.unmatched[1 - side] or layout.unique[side]:
        return None
    twins = dict(zip(layout.keys[1 - side], layout.keys[side], strict=True))

    def find(column: Column) -> Column | None:
        output = layout.columns[list(layout.labels).index(column.label)]
        source, other, dtype = output.sources[side], output.sources[1 - side], output.dtype
        if other is not None:
            # The other side's key stands for this one's, if it is there and equal means the same.
            there = source is not None or not layout.kind.unmatched[side]
            same = dtype.kind in "iuM" or isinstance(dtype, pd.StringDtype)
            fits = there and same and layout.dtypes[1 - side][other] == dtype
            source = twins.get(other) if fits else None
        if source is None or source.level is not None or layout.dtypes[side][source] != dtype:
            return None
        return column._replace(label=source.label)

    return translated(condition, find)


def _filtered(join: Expr, asked: list[Condition]) -> list[Expr]:
    sides = join.operands[:2]
    for side, condition in enumerate(asked):
        if condition is not None:
            if not join.layout.reads_index(side):
                sides[side] = conditions.skipping(sides[side], condition)
            sides[side] = conditions.Keep(sides[side], condition)
    return sides


def _on_fewer_partitions(join: Expr, sides: list[Expr]) -> Expr:
    """Read narrow Parquet several partitions at a time. A broadcast then has as few."""
    plan, count = join.call.plan(), join.blind
    for side in (LEFT, RIGHT):
        if not join.layout.reads_index(side) and (fewer := fused(sides[side])) is not None:
            sides[side] = fewer
    if plan.gathered is not None and not join.call.choices.npartitions:
        stream = 1 - plan.gathered
        if sides[stream].npartitions < join.operands[stream].npartitions:
            count = sides[stream].npartitions
    return type(join)(*sides, join.layout, join.call, count)
