"""A plan, and the expressions that carry it out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from ...frames.expressions.exchange import exchanged
from ...frames.expressions.internals import Expr, RepartitionToFewer, RepartitionToMore
from ...frames.expressions.steps import Cut, Divisions, Each, Scatter, Whole
from ...loop.call import TunedCall
from ..exactness.assembly import declared_frame
from ..operator import LocalJoin
from ..shuffle import sorting
from ..shuffle.bloom import BloomFilter, fingerprints
from ..shuffle.routing import CommonKey, scatter
from ..sides.layout import LEFT, RIGHT, SIDES, Layout
from . import tasks
from .leftovers import AddLeftovers
from .settings import Choices

LOOKUP = "merge-lookup"


class Plan(NamedTuple):
    """A broadcast if a side is ``gathered``, else aligned if it has divisions, else a shuffle."""

    reason: str
    gathered: int | None = None
    divisions: Divisions | None = None
    #: For a shuffle, the side that first loses the rows which cannot match.
    filtered: int | None = None
    common: tuple[CommonKey, ...] = ()


def build(plan: Plan, sides: Sequence[Expr], layout: Layout, choices: Choices, count: int) -> Expr:
    """The result, in ``count`` partitions."""
    keyed = sorting.with_keys(layout) if choices.sort else layout
    meta = partial(declared_frame, keyed)
    kind = "aligned" if plan.divisions else "shuffle"
    kind = kind if plan.gathered is None else f"broadcast the {SIDES[plan.gathered]} side"
    note = f"{kind}: {plan.reason}"
    call = TunedCall(
        LocalJoin(),
        choices.name,
        variant=choices.variant,
        rounds=count,
        title=choices.title,
        note=note,
    )
    if plan.gathered is not None:
        lookup = Whole(LOOKUP, tasks.gather, sides[plan.gathered], keyed, plan.gathered)
        stream = _partitioned(sides[1 - plan.gathered], plan, count)
        joined = _broadcast(stream, lookup, keyed, call, plan)
    elif plan.divisions:
        left, right = (_partitioned(frame, plan, count) for frame in sides)
        joined = Each("merge-aligned", tasks.join_aligned, meta, True, left, right, keyed, call)
    else:
        pieces = exchanged(_scattered(sides, keyed, plan, count), count, choices.shuffle_method)
        joined = Each("merge-shuffled", tasks.join_pieces, meta, False, pieces, keyed, call)
    return sorting.in_order(joined, layout, choices.shuffle_method) if choices.sort else joined


def _broadcast(stream: Expr, lookup: Expr, layout: Layout, call: TunedCall, plan: Plan) -> Expr:
    label, divided = "merge-broadcast", bool(plan.divisions)
    if plan.gathered is None or not layout.reports_alone(plan.gathered):
        return Each(
            label,
            tasks.probe,
            partial(declared_frame, layout),
            divided,
            stream,
            lookup,
            call,
            divided,
        )
    marked = Each(label, tasks.probe_and_mark, None, False, stream, lookup, call)
    return AddLeftovers(marked, lookup, layout)


def _scattered(sides: Sequence[Expr], layout: Layout, plan: Plan, count: int) -> Expr:
    blooms: list[Expr | None] = [None, None]
    if plan.filtered is not None:
        other = 1 - plan.filtered
        keys = Each("merge-keys", fingerprints, None, False, sides[other], layout, other)
        blooms[plan.filtered] = Whole("merge-bloom", BloomFilter, keys)
    function = partial(scatter, layout, count, plan.common)
    return Scatter(function, sides[LEFT], blooms[LEFT], sides[RIGHT], blooms[RIGHT])


def _partitioned(frame: Expr, plan: Plan, count: int) -> Expr:
    if plan.divisions:
        return frame if frame.divisions == plan.divisions else Cut(frame, plan.divisions)
    if frame.npartitions == count:
        return frame
    return (RepartitionToMore if count > frame.npartitions else RepartitionToFewer)(frame, count)
