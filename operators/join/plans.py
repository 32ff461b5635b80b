"""The plans: how each brings matching rows together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from cuttlefish_dask.operators.join import physical
from cuttlefish_dask.operators.join.internals import Expr, Repartition, Shuffle
from cuttlefish_dask.operators.join.layout import LEFT, RIGHT, SIDES, Layout, Source
from cuttlefish_dask.operators.join.local import LocalJoin
from cuttlefish_dask.operators.join.pieces import TARGET
from cuttlefish_dask.operators.join.routing import Routing
from cuttlefish_dask.operators.rounds import TunedCall


class Choices(NamedTuple):
    """What the user said about how to run a join."""

    name: str
    variant: str | None
    broadcast: bool | None
    shuffle_method: str | None
    npartitions: int | None

    def call(self, rounds: int, note: str) -> TunedCall:
        return TunedCall(LocalJoin(), self.name, variant=self.variant, rounds=rounds, note=note)


def may_broadcast(join: Expr, side: int) -> bool:
    if join.layout.how == "cross":
        return True
    # Only a shuffle brings together the repeated keys that validate= looks for.
    checkable = not join.layout.unique[1 - side] or join.operands[1 - side].npartitions == 1
    return checkable and join.choices.broadcast is not False


def broadcast(
    join: Expr, sides: Sequence[Expr], side: int, reason: str, filtered: bool = False
) -> Expr:
    layout, stream = join.layout, sides[1 - side]
    lookup = physical.Gather(sides[side], layout, side, filtered)
    call = join.choices.call(stream.npartitions, f"broadcast the {SIDES[side]} side: {reason}")
    if layout.reports_alone(side):
        return physical.AddLeftovers(physical.ProbeAndMark(stream, lookup, call), lookup, layout)
    return physical.Probe(stream, lookup, call)


def shuffle(
    join: Expr,
    sides: Sequence[Expr],
    routing: Routing,
    reason: str,
    method: str | None,
    sifted: int | None = None,
) -> Expr:
    """``sifted`` is the side that first loses the rows which cannot match."""
    layout, sieve = join.layout, None
    if sifted is not None:
        sieve = physical.MakeSieve(physical.Fingerprints(sides[1 - sifted], layout, 1 - sifted))
    pieces = physical.Scatter(*sides, layout, routing, sieve, sifted)
    call = join.choices.call(routing.npartitions, f"shuffle: {reason}")
    return physical.JoinPieces(
        Shuffle(pieces, TARGET, routing.npartitions, True, method), layout, call
    )


def common_divisions(left: Expr, right: Expr, layout: Layout) -> tuple[Any, ...] | None:
    """Divisions that suit both sides, if each is already partitioned by the key."""
    index = (Source(level=0),)
    if layout.keys != (index, index) or len(layout.index) != 1:
        return None
    dtype = layout.dtypes[LEFT][index[0]]
    # Divisions say nothing of where the missing values of floats are, nor of categories' order.
    orderly = dtype.kind in "iuMm" or isinstance(dtype, pd.StringDtype)
    if not orderly or dtype != layout.dtypes[RIGHT][index[0]]:
        return None
    bounds = [*left.divisions, *right.divisions]
    if any(pd.isna(bound) is not False for bound in bounds):
        return None
    if left.divisions == right.divisions:
        return tuple(left.divisions)
    distinct = sorted(set(bounds))
    return tuple(distinct if len(distinct) > 1 else distinct * 2)


def aligned(join: Expr, divisions: tuple[Any, ...]) -> Expr:
    left, right = (
        side
        if side.divisions == divisions
        else Repartition(side, new_divisions=divisions, force=True)
        for side in join.operands[:2]
    )
    note = "aligned: both sides are already partitioned by the key"
    return physical.JoinAligned(
        left, right, join.layout, join.choices.call(len(divisions) - 1, note)
    )


def unmeasured(join: Expr, why: str, method: str | None) -> Expr:
    """The plan that the numbers of partitions alone allow."""
    sides = join.operands[:2]
    forced = join.choices.broadcast or join.layout.how == "cross"
    for side in sorted((RIGHT, LEFT), key=lambda s: sides[s].npartitions):
        if may_broadcast(join, side) and (forced or sides[side].npartitions == 1):
            reason = f"it has {sides[side].npartitions} partition(s); not measured, as {why}"
            return broadcast(join, sides, side, reason)
    return shuffle(join, sides, Routing(join.npartitions), f"not measured, as {why}", method)


def partitioned(plan: Expr, npartitions: int) -> Expr:
    return plan if plan.npartitions == npartitions else Repartition(plan, npartitions)
