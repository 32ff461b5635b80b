"""A pass of our own over the whole of a query, between Dask's simplifying and its lowering."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import TopologicalSorter
from typing import cast

from .internals import Expr
from .steps import StandIn


class Rising(StandIn):
    """Takes the place of each of its users in turn during the "tune" pass, up to the root.

    Dask shows an expression only its direct user, so this is how it gets hold of them all. Its
    ``state`` is the pass: a function from the query to the one that is lowered instead.
    """

    def __dask_tokenize__(self) -> str:
        return self.frame._name

    def _tune_up(self, parent: Expr) -> Expr:
        held = {e._name: e.frame for e in parent.dependencies() if isinstance(e, Rising)}
        return Rising([with_inputs(parent, held)], self.state)

    def lower_once(self, lowered: dict[str, Expr]) -> Expr:
        query: Expr = self.state(self.frame).lower_once(lowered)
        return query


def with_inputs(expr: Expr, new: Mapping[str, Expr | None]) -> Expr:
    """With other expressions for those of its operands that are named."""
    if all(new.get(e._name, e) is e for e in expr.dependencies()):
        return expr
    return type(expr)(*(new.get(e._name, e) if isinstance(e, Expr) else e for e in expr.operands))


def inputs_first(root: Expr) -> list[Expr]:
    exprs = {expr._name: cast(Expr, expr) for expr in root.walk()}
    needs = {name: [e._name for e in expr.dependencies()] for name, expr in exprs.items()}
    return [exprs[name] for name in TopologicalSorter(needs).static_order()]
