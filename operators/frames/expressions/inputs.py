"""Keep the partitions of a plan's inputs the same, whatever else is in the graph.

Dask's optimizer moves the borders between partitions in three ways, and each depends on which
columns are used, or on who else uses a frame: see ``settled``, ``narrowed`` and ``steadied``.
Where the borders cannot show, ``fused`` moves them on purpose.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import cast

from .conditions import Keep, tested
from .internals import BaseSetIndexSortValues, Expr, FusedIO, Projection, ReadParquet, Several
from .passes import with_inputs
from .rowwise import is_row_wise, row_inputs
from .steps import InMemory, Step


def settled(sides: Sequence[Expr]) -> list[Expr]:
    """Move filters down now. Once in a read or under a sort, they change its partitions."""
    return list(Several(*sides).simplify().operands)


def narrowed(frame: Expr, wanted: set[Hashable]) -> Expr:
    """Only the wanted columns, except of a sort, whose divisions depend on them."""
    return frame if is_sorted(frame) else selected(frame, wanted)


def steadied(frame: Expr, written: Expr, wanted: set[Hashable]) -> Expr:
    """An input for a plan. Dask would read narrow Parquet several partitions at a time."""
    done: dict[str, Expr] = {
        read._name: cast(Expr, read) for read in written.find_operations(FusedIO)
    }

    def apart(expr: Expr) -> Expr:
        if expr._name not in done and not isinstance(expr, Step):
            read = expr.operand("_expr") if isinstance(expr, FusedIO) else expr
            if isinstance(read, ReadParquet) and read._fusion_compression_factor < 1:
                done[expr._name] = ReadApart(read)  # type: ignore[no-untyped-call]
            elif any(apart(e)._name != e._name for e in expr.dependencies()):
                operands = (apart(e) if isinstance(e, Expr) else e for e in expr.operands)
                done[expr._name] = type(expr)(*operands)
        return done.setdefault(expr._name, expr)

    return selected(apart(frame), wanted)


def fused(frame: Expr) -> Expr | None:
    """The same rows from fewer partitions, or None unless they all stem from one narrow read."""
    done: dict[str, Expr | None] = {}
    reads = set()

    def visit(expr: Expr) -> Expr | None:
        if expr._name in done:
            return done[expr._name]
        new: Expr | None = None
        if isinstance(expr, ReadParquet) and expr._fusion_compression_factor < 1:
            reads.add(expr._name)
            new = FusedIO(expr)
        elif isinstance(expr, Keep) or is_row_wise(expr):
            frames = {e._name: visit(e) for e in row_inputs(expr)}
            if all(frame is not None for frame in frames.values()):
                new = with_inputs(expr, frames)
        return done.setdefault(expr._name, new)

    result = visit(frame)
    return result if len(reads) == 1 else None


class ReadApart(FusedIO):
    """A read that counts as fused already, and has kept its partitions."""

    @property
    def _fusion_buckets(self) -> list[list[int]]:
        return [[partition] for partition in self.operands[0]._partitions]


def is_sorted(frame: Expr) -> bool:
    """Whether it rests on ``set_index`` or ``sort_values``, which compute as they are lowered."""
    return any(True for _ in frame.find_operations(BaseSetIndexSortValues))


def selected(frame: Expr, wanted: set[Hashable]) -> Expr:
    labels = [label for label in frame.columns if label in wanted]
    if len(labels) == len(frame.columns):
        return frame
    if isinstance(frame, InMemory):
        return InMemory(frame.data[labels], frame.token)
    if isinstance(frame, Keep):
        frame = Keep(selected(frame.frame, wanted | tested(frame.condition)), frame.condition)
    return Projection(frame, labels)
