"""One call of ``merge``, and its one plan.

Dask takes an expression to have one layout: it caches what nested computes found by name, and
lines up columns by position. So a plan is worked out only from the sides as they were written,
never from what the optimizer has made of them, and all else that it depends on is in the token.
Whoever works it out, in whichever process, gets the same plan.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from dask.tokenize import tokenize

from ...frames.expressions.internals import Expr
from ...frames.expressions.steps import Divisions, unknown_divisions
from ..sides.layout import LEFT, RIGHT, Layout
from .divisions import divided_plan
from .planner import Planner
from .plans import Plan
from .settings import Choices, Settings
from .survey import Survey


class Call:
    """Equal calls are one object, so even inputs that change over time keep their first plan."""

    _live: ClassVar[WeakValueDictionary[str, Call]] = WeakValueDictionary()

    def __init__(
        self, sides: Sequence[Expr], layout: Layout, choices: Choices, settings: Settings
    ) -> None:
        self.sides, self.layout, self.choices, self.settings = sides, layout, choices, settings
        self.token = tokenize(layout, choices, settings)
        self.surveys = [Survey(sides[s], layout, s, settings.may_wait) for s in (LEFT, RIGHT)]
        self._plan: Plan | None = None
        self._blind: set[Call] = set()

    @classmethod
    def of(cls, *arguments: Any, plan: Plan | None = None) -> Call:
        call = cls(*arguments)
        return cls._live.setdefault(call.token, call).settled_on(plan)

    def settled_on(self, plan: Plan | None) -> Call:
        """Take the plan that a pickled copy brought, unless there is one already."""
        self._plan = self._plan or plan
        return self

    def for_blind_users(self, sides: Sequence[Expr], layout: Layout) -> Call:
        """The call on what they need. It lasts as long as this one, and so do its samples."""
        token = tokenize(layout, [side._name for side in sides])
        choices = self.choices._replace(sort=False)
        call = Call.of(sides, replace(layout, token=token), choices, self.settings)
        self._blind.add(call)
        return call

    def divisions(self) -> Divisions:
        """Known without a look at any data."""
        self._plan = self._plan or divided_plan(self.sides, self.layout, self.choices)
        if self._plan and self._plan.divisions:
            return self._plan.divisions
        most = self.choices.npartitions or max(side.npartitions for side in self.sides)
        return unknown_divisions(most)

    def plan(self) -> Plan:
        """The first use may compute a few partitions of each side."""
        count = len(self.divisions()) - 1
        if self._plan is None:
            planner = Planner(self.surveys, self.layout, self.choices, self.settings, count)
            self._plan = planner.plan()
        return self._plan

    def __dask_tokenize__(self) -> str:
        return self.token

    def __reduce__(self) -> tuple[Callable[..., Call], tuple[object, ...]]:
        return _restored, (self._plan, self.sides, self.layout, self.choices, self.settings)

    def __repr__(self) -> str:
        return f"<{self._plan.reason if self._plan else 'no plan yet'}>"


def _restored(plan: Plan | None, *arguments: object) -> Call:
    return Call.of(*arguments, plan=plan)
