"""The join as Dask's optimizer sees it, before it has a plan."""
# ruff: noqa: RUF012

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

from dask.tokenize import tokenize

from cuttlefish_dask.operators.join import plans, rowwise
from cuttlefish_dask.operators.join.caller import Caller, find_caller
from cuttlefish_dask.operators.join.internals import (
    And,
    Expr,
    Filter,
    Head,
    Index,
    MapPartitions,
    Partitions,
    Projection,
    Tail,
    ToParquet,
    is_filter_pushdown_available,
)
from cuttlefish_dask.operators.join.layout import LEFT, RIGHT, Layout
from cuttlefish_dask.operators.join.physical import Divisions, InMemory, JoinStep, unknown_divisions
from cuttlefish_dask.operators.join.planner import Planner, shuffle_method
from cuttlefish_dask.operators.join.sharing import shares_delayed

_SEE_PARTITIONS = (Partitions, Head, Tail, MapPartitions, ToParquet)


class Join(JoinStep):
    _prefix = "merge"
    _parameters = ["left", "right", "layout", "choices", "partition_count", "identity"]

    def __str__(self) -> str:
        return f"Join({self.layout.how}, {self._name[-7:]})"

    @cached_property
    def _aligned(self) -> Divisions | None:
        if self.choices.npartitions or self.choices.broadcast:
            return None
        return plans.common_divisions(self.left, self.right, self.layout)

    def _divisions(self) -> Divisions:
        return self._aligned or unknown_divisions(self.partition_count)

    def _lower(self) -> Expr:
        """Only for a graph that is wanted without being run, so this must compute nothing."""
        if self._aligned:
            return plans.aligned(self, self._aligned)
        why = "the graph was made outside a blocking compute or persist"
        return plans.partitioned(
            plans.unmeasured(self, why, self.choices.shuffle_method), self.partition_count
        )

    def rewrite(self, kind: str, rewritten: dict[str, Any]) -> Any:
        """Plan in the optimizer's "tune" pass: after columns and filters have moved, once a run.

        The inputs are rewritten first, so in a chain each join has its plan before the next.
        """
        if self._name in rewritten:
            return rewritten[self._name]
        join = super().rewrite(kind, rewritten)
        if kind != "tune" or join._aligned or (caller := find_caller()) is None:
            return join
        if why := self._cannot_measure(caller):
            plan = plans.unmeasured(join, why, shuffle_method(join, caller))
        elif self._shows_partitions(caller):
            plan = Planner(self, join, caller, rewritten).plan()
        else:
            # Dask reads narrow Parquet partitions several at a time; keep that saving.
            fewer = min(self.partition_count, max(join.left.npartitions, join.right.npartitions))
            join = join.substitute_parameters({"partition_count": fewer})
            return Planner(self, join, caller, rewritten).plan()
        return plans.partitioned(plan, self.partition_count)

    def _cannot_measure(self, caller: Caller) -> str | None:
        if sum(join.identity == self.identity for join in caller.root.find_operations(Join)) > 1:
            # Dask lines up their columns by position, so they must all get the same plan.
            return "the optimizer made several copies of this join"
        if shares_delayed(caller.root, self):
            return "a delayed object that is used elsewhere too would run twice"
        return None

    def _shows_partitions(self, caller: Caller) -> bool:
        if caller.persists or self.choices.npartitions:
            return True
        viewers = caller.root.find_operations(_SEE_PARTITIONS)
        joins = (join for viewer in viewers for join in viewer.find_operations(Join))
        return any(join.identity == self.identity for join in joins)

    def _simplify_up(self, parent: Expr, dependents: dict[str, Any]) -> Expr | None:
        if isinstance(parent, Filter) and self._filter_passthrough_available(parent, dependents):
            return self._filter_inputs(parent.predicate)
        if isinstance(parent, Projection | Index):
            return self._prune(parent, dependents)
        return None

    def _filter_passthrough_available(self, parent: Expr, dependents: dict[str, Any]) -> bool:
        return (
            parent.frame._name == self._name
            and rowwise.columns_read(parent.predicate, self) is not None
            and any(
                rowwise.side_for(c, self) is not None for c in rowwise.conditions(parent.predicate)
            )
            and is_filter_pushdown_available(self, parent, dependents)
        )

    def _filter_inputs(self, predicate: Expr) -> Expr:
        by_side: dict[int | None, list[Expr]] = {}
        for condition in rowwise.conditions(predicate):
            by_side.setdefault(rowwise.side_for(condition, self), []).append(condition)
        sides = self.operands[:2]
        for side in (LEFT, RIGHT):
            if side in by_side:
                moved = (rowwise.moved(condition, self, side) for condition in by_side[side])
                sides[side] = Filter(sides[side], reduce(And, moved))
        join = Join(*sides, *self.operands[2:])
        if None not in by_side:
            return join
        return Filter(join, reduce(And, by_side[None]).substitute(self, join))

    def _prune(self, parent: Expr, dependents: dict[str, Any]) -> Expr | None:
        users = [user for ref in dependents[self._name] if (user := ref()) is not None]
        # Unless all users move to the narrower join together, there would be two joins.
        if not users or not all(isinstance(user, Projection | Index) for user in users):
            return None
        wanted = [
            c for user in [parent, *users] if isinstance(user, Projection) for c in user.columns
        ]
        if not all(label in self.columns for label in wanted):
            return None
        layout = self.layout.select(wanted)
        sides = [narrowed(self.operands[side], layout, side) for side in (LEFT, RIGHT)]
        if len(layout.columns) == len(self.layout.columns):
            return None
        return type(parent)(Join(*sides, layout, *self.operands[3:]), *parent.operands[1:])


def narrowed(frame: Expr, layout: Layout, side: int) -> Expr:
    """A side with only the columns that the join reads."""
    read = {source.label for source in layout.sources[side] if source.level is None}
    labels = [label for label in frame.columns if label in read]
    if len(labels) == len(frame.columns):
        return frame
    if isinstance(frame, InMemory):
        return InMemory(frame.data[labels], tokenize(frame.token, labels))
    return Projection(frame, labels)
