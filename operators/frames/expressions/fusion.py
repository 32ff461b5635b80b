"""Read narrow Parquet several partitions at a time, only where that cannot be seen.

Fusing reads keeps the order of a broadcast's rows, but moves the borders between partitions and so
changes a fresh index. It is therefore done only below a sum, a count or the like, and through
operations that see one row at a time. Everything else gets the declared partitions.
"""

from __future__ import annotations

from .internals import AGGREGATES, ROW_WISE, Expr, FusedIO, ReadParquet
from .steps import StandIn


def fused(expr: Expr, through: tuple[type, ...] = ROW_WISE) -> Expr | None:
    """The same rows from fewer partitions, or None unless they all stem from one narrow read."""
    done: dict[str, Expr | None] = {}
    reads = set()

    def visit(expr: Expr, through: tuple[type, ...] = ROW_WISE) -> Expr | None:
        if expr._name in done:
            return done[expr._name]
        new: Expr | None = None
        if isinstance(expr, ReadParquet) and expr._fusion_compression_factor < 1:
            reads.add(expr._name)
            new = FusedIO(expr)
        elif hasattr(type(expr), "streaming"):
            new = expr.streaming(visit)
        elif isinstance(expr, through) and not _by_label(expr):
            frames = {e._name: visit(e) for e in expr.dependencies() if e.ndim}
            if all(frame is not None for frame in frames.values()):
                new = type(expr)(
                    *(frames.get(e._name, e) if isinstance(e, Expr) else e for e in expr.operands)
                )
        return done.setdefault(expr._name, new)

    result = visit(expr, through)
    return result if len(reads) == 1 else None


def _by_label(expr: Expr) -> bool:
    """Whether it groups by a function of the index."""
    return any(map(callable, expr.operands[len(expr._parameters) :]))


class Rising(StandIn):
    """Stands for a join, and then for each row-wise user in turn, during the "tune" pass.

    An expression is shown only its direct user, so this is how a join learns what lies above it.
    Its ``state`` is the pass's record of what it has rewritten.
    """

    def __dask_tokenize__(self) -> str:
        return f"{self.frame._name}-{id(self.state)}"

    def _lower(self) -> Expr:
        return self.frame

    def _tune_up(self, parent: Expr) -> Expr:
        user = type(parent)(*(e.frame if isinstance(e, Rising) else e for e in parent.operands))
        if isinstance(user, ROW_WISE):
            return Rising([user], self.state)
        result = fused(user, AGGREGATES)
        result = user if result is None else result
        self.state.update({frame._name: frame for frame in result.dependencies()})
        return result
