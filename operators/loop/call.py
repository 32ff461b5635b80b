"""An operator's call, as it stands in a graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from dask.tokenize import normalize_token

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.tuning.grids.grid import Grid, listed
from cuttlefish_dask.tuning.inputs import LABEL, SIZED, Features, as_context, labels
from cuttlefish_dask.tuning.spec import Spec

from ...plugins.runtime import DaskRuntime
from .checks.forms import Declared
from .checks.guard import Audit, Checks
from .checks.verify import Within
from .hints import Arguments, Hints
from .job import Job
from .naming import bound_alike, size_class, stable_name
from .operator import Operator, functions_of, title_of
from .rounds import Round
from .setting import Setting

#: Rounds of each variant that ``verify=True`` compares in each job.
VERIFIED_ROUNDS = 2


class TunedCall:
    """A function that runs one round of an operator each time it is called. Safe to put in graphs.

    Parameters
    ----------
    name, policy, dynamic, seed
        As for :class:`Tuner`. The name defaults to the operator's, else to one derived from it.
    variant
        Run only this one; where it is not eligible, the reference.
    context
        Numbers, or a function of the arguments. It overrides the operator's.
    size, sample
        Functions for where the operator's methods of these names give None.
    verify
        True, a number of rounds for each variant, a relative tolerance, or a function
        ``(expected, actual) -> bool``.
    blocks, declared, finish
        As for ``Checks``.
    whole
        The positions and keywords of the arguments that are the same in every round. What is
        learned is kept apart by their sizes.
    job
        For a call that is built anew in each task.
    rounds
        How many rounds the whole job has.
    title, note
        What the report calls the tuner, if not by its name; and a line about it.
    inputs
        The ``held_token`` of the arguments that reach the variants whole, for Dask's keys.
    """

    def __init__(
        self,
        operator: Operator,
        name: str | None = None,
        *,
        variant: str | None = None,
        context: Features | Callable[..., Features] | None = None,
        size: Callable[..., float | None] | None = None,
        sample: Callable[..., Arguments | None] | None = None,
        verify: bool | float | Callable[[Any, Any], bool] = False,
        blocks: tuple[int, ...] = (),
        declared: Callable[[Arguments], Declared] | None = None,
        finish: Callable[[Any], Any] | None = None,
        whole: Iterable[int | str] | None = None,
        job: Job | None = None,
        rounds: float | None = None,
        title: str | None = None,
        note: str | None = None,
        policy: str | type[Policy] = "auto",
        dynamic: Dynamic | None = None,
        seed: int | None = None,
        inputs: str = "",
    ) -> None:
        names = operator.variants
        shown = {} if operator.vetted or isinstance(names, Grid) else labels(names)
        variant = next((n for n, label in shown.items() if label == variant), variant)
        if variant is not None and variant not in names:
            raise ValueError(f"unknown variant {variant!r}; choose from {listed(names)}")
        if isinstance(verify, float | np.floating) and 0 < verify < 1:
            verify = Within(float(verify))
        if not callable(verify) and not (isinstance(verify, int) and verify >= 0):
            raise TypeError(
                "verify must be True, a number of rounds, a tolerance between 0 and 1, "
                f"or a function: {verify!r}"
            )
        if name is None and not (name := operator.name):
            title = title_of(operator)
            name = stable_name(title, operator)
        checks = Checks(
            VERIFIED_ROUNDS if verify is True or callable(verify) else verify,
            verify if callable(verify) else None,
            blocks,
            declared,
            stable_name("", operator, *functions_of(operator)) if declared else "",
            finish,
        )
        self.tuner = Spec(names, name, policy, seed, dynamic, DaskRuntime(), title)
        job = job or Job()
        lines = {LABEL + n: label for n, label in shown.items()} | ({"": note} if note else {})
        family = operator.cost_family()
        self.setting = Setting(self.tuner, operator, job, rounds, variant, lines, checks, family)
        self.whole = None if whole is None else tuple(whole)
        self._fitted: Setting | None = None
        self.context = context if context is None or callable(context) else as_context(context)
        self.size, self.sample, self.inputs = size, sample, inputs
        # Dask names tasks after this, and reads a digest at its end as part of the key.
        self.__name__ = "".join(c if c.isalnum() else "_" for c in name.split("-")[0]) or "adaptive"

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.run(args, kwargs)

    def run(
        self,
        args: Arguments,
        kwargs: dict[str, Any],
        compared: Callable[[Any], object] | None = None,
        audit: Audit | None = None,
    ) -> Any:
        """One round. ``compared`` is applied to both results before they are verified."""
        operator, given = self.setting.operator, (self.context, self.size, self.sample)
        hints = Hints(self.tuner.name, operator, args, kwargs, *given)
        if self.whole is not None and not self._fitted:
            self._fitted = hints.safely("sizing", lambda: self._fit(args, kwargs), None)
        return Round(self._fitted or self.setting, hints, (args, kwargs), compared).run(audit)

    def _fit(self, args: Arguments, kwargs: dict[str, Any]) -> Setting:
        """The setting for these whole arguments. A delayed one is not known before a round."""
        whole = {at: args[at] if isinstance(at, int) else kwargs[at] for at in self.whole or ()}
        sizes = size_class({**bound_alike(functions_of(self.setting.operator)), **whole})
        options = {at: value for at, value in whole.items() if isinstance(value, bool | str | None)}
        if not (sizes or options):
            return self.setting
        tuner, checks = copy(self.tuner), self.setting.checks
        # The name stays, and with it all that finds a tuner by name.
        tuner.label += SIZED + sizes if sizes else ""
        checks = replace(checks, code=f"{checks.code}{options}")
        return replace(self.setting, tuner=tuner, checks=checks)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_fitted": None}

    def __dask_tokenize__(self) -> object:
        return normalize_token((type(self).__name__, self.__getstate__()))

    def __repr__(self) -> str:
        return f"<adaptive {self.tuner.name!r}>"
