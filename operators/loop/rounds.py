"""The tuning loop. Every operator, built in or a user's own, runs its rounds through it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from dask.tokenize import normalize_token

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.process.clock import Stopwatch
from cuttlefish_dask.tuning.inputs import Features, as_context
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.spec import Spec
from cuttlefish_dask.tuning.tokens import Token

from ...plugins.internals import metered
from ...plugins.runtime import DaskRuntime
from .checks.verify import VerificationError, difference, same
from .hints import Arguments, Hints
from .naming import stable_name
from .operator import Declined, Operator
from .probes import Probe
from .shortlist import Shortlist

#: Rounds of each variant that ``verify=True`` compares on each worker.
VERIFIED_ROUNDS = 2
#: Rounds that a worker is taken to have where the job's length is unknown.
USUAL_ROUNDS = 32.0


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
        True, a number of rounds for each variant, or a function ``(expected, actual) -> bool``.
    compared
        Applied to both results before they are compared.
    rounds
        How many rounds the whole job has.
    note
        A line for the report.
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
        sample: Callable[..., tuple[Any, ...] | None] | None = None,
        verify: bool | int | Callable[[Any, Any], bool] = False,
        compared: Callable[[Any], Any] | None = None,
        rounds: float | None = None,
        note: str | None = None,
        policy: str | type[Policy] = "auto",
        dynamic: Dynamic | None = None,
        seed: int | None = None,
        inputs: str = "",
    ) -> None:
        names = list(operator.variants)
        if variant is not None and variant not in names:
            raise ValueError(f"unknown variant {variant!r}; choose from {names}")
        if not callable(verify) and not (isinstance(verify, int) and verify >= 0):
            raise TypeError(f"verify must be True, a number of rounds or a function: {verify!r}")
        if name is None:
            name = operator.name or stable_name(names[0].strip("<>"), operator)
        self.operator, self.variant, self.rounds, self.note = operator, variant, rounds, note
        self.tuner = Spec(names, name, policy, seed, dynamic, DaskRuntime())
        self.context = context if context is None or callable(context) else as_context(context)
        self.size, self.sample, self.compared, self.inputs = size, sample, compared, inputs
        self.same = verify if callable(verify) else same
        self.verified_rounds = VERIFIED_ROUNDS if verify is True or callable(verify) else verify
        # A function that is edited under its old name has to be verified anew.
        self.fingerprint = stable_name("", operator) if verify else ""
        # Dask names tasks after this, and reads a digest at its end as part of the key.
        self.__name__ = "".join(c if c.isalnum() else "_" for c in name.split("-")[0]) or "adaptive"

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return _Round(self, args, kwargs).run()

    def __dask_tokenize__(self) -> object:
        return normalize_token((type(self).__name__, vars(self)))

    def __repr__(self) -> str:
        return f"<adaptive {self.tuner.name!r}>"


class _Round:
    """One call: choose, run, fall back if need be, and observe."""

    session: Session
    #: The reference; or, where that is excluded, the eligible variants and then the reference.
    fallbacks: list[str]

    def __init__(self, call: TunedCall, args: Arguments, kwargs: dict[str, Any]) -> None:
        self.call, self.args, self.kwargs = call, args, kwargs
        self.variants = call.operator.variants
        self.reference = next(iter(self.variants))
        self.hints = Hints(
            call.tuner.name, call.operator, args, kwargs, call.context, call.size, call.sample
        )

    def run(self) -> object:
        token = self.hints.safely("tuning", self._choose, None)
        try:
            return self._run(token) if token else self._invoke(self.reference)
        finally:
            if self.hints.faults and hasattr(self, "session"):
                self.session.note("note", self.hints.faults)

    def _choose(self) -> Token:
        self._open_session()
        names = self._eligible()
        if self.call.variant is not None:
            return self.session.begin(
                [self.call.variant if self.call.variant in names else names[0]]
            )
        if self.session.frozen or not self.hints.size:
            # Nothing will be explored, so where nothing is known the best guess comes first.
            return self.session.begin(
                sorted(names, key=lambda n: self.hints.guess.get(n, math.inf))
            )
        candidates = self._unverified(names) or self._shortlist(names)
        token = self.session.begin(candidates, lambda name: self.hints.startup(name) > 0)
        if token.cold:
            self._note_guess()
        return token

    def _open_session(self) -> None:
        call, hints = self.call, self.hints
        guesses = (lambda: hints.guess) if call.operator.against_guesses else None
        self.session = Session(call.tuner, hints.context, hints.size, guesses)
        if call.note:
            self.session.note("note", {"": call.note})

    def _eligible(self) -> list[str]:
        excluded = self.hints.excluded()
        self.session.note("left out", {n: excluded[n] for n in self.variants if n in excluded})
        names = [name for name in self.session.usable() if name not in excluded] or [self.reference]
        self.fallbacks = names[:1] if names[0] == self.reference else [*names, self.reference]
        return names

    def _unverified(self, names: list[str]) -> list[str]:
        """Verification must reach a wrong variant even if it is too slow ever to be chosen."""
        return [
            name for name in names[1:] if self.call.verified_rounds and not self._verified(name)
        ]

    def _shortlist(self, names: list[str]) -> list[str]:
        if not self.session.plans or len(names) == 1:
            return names
        rounds = self.call.rounds / self.session.workers if self.call.rounds else USUAL_ROUNDS
        cut = self._cut if self.hints.can_sample else None
        return Shortlist(self.session, self.hints, names, max(1.0, rounds), cut).names()

    def _note_guess(self) -> None:
        """The reference may never run, and the report still owes a figure for the time saved."""
        if (guess := self.hints.guess.get(self.reference)) is not None:
            self.session.note("guess", {self.reference: f"{guess / self.hints.size:.2g}"})

    def _run(self, token: Token) -> object:
        name, watch, session = token.variant, self._stopwatch(), self.session
        try:
            with watch:
                result = self._invoke(name)
        except Exception as error:
            if name == self.reference:
                raise
            # Only words are kept: the traceback would hold the failed variant's memory.
            kind, words = type(error), str(error)
        else:
            self._verify(name, result)
            self.hints.safely("tuning", lambda: session.end(token, watch.cost, watch.seconds), None)
            return result
        # If this raises too, the fault is in the data: the user gets it, and no variant is blamed.
        result, stand_in, second = self._fall_back(name)

        def account() -> None:
            session.end(session.begin([stand_in]), second.cost, second.seconds)
            if issubclass(kind, Declined):
                session.end(token, watch.cost + second.cost, None)
                session.note("left out", {name: words})
            else:
                session.set_aside(name, f"{kind.__name__}: {words}", issubclass(kind, ImportError))

        self.hints.safely("tuning", account, None)
        return result

    def _stopwatch(self) -> Stopwatch:
        return Stopwatch(self.session.neighbours, self.call.operator.only_computes)

    def _invoke(self, name: str) -> object:
        with metered(f"cuttlefish {name}"):
            return self.variants[name](*self.args, **self.kwargs)

    def _fall_back(self, failed: str) -> tuple[object, str, Stopwatch]:
        *stand_ins, reference = (name for name in self.fallbacks if name != failed)
        watch = self._stopwatch()
        for name in stand_ins:
            with suppress(Exception), watch:
                return self._invoke(name), name, watch
        with watch:
            return self._invoke(reference), reference, watch

    def _cut(self, fraction: float) -> tuple[float, Probe] | None:
        sample = self.hints.sample(fraction)
        return sample and (sample[0], partial(self._probe, sample[1]))

    def _probe(self, sample: Arguments, name: str) -> float | None:
        watch, cost = self._stopwatch(), None
        # The sample may be at fault, so only a whole round can put blame on a variant.
        with suppress(Exception):
            with metered("cuttlefish probes"), watch:
                self.variants[name](*sample, **self.kwargs)
            cost = watch.cost
        self.session.count_probe(name, watch.seconds)
        return cost

    def _verified(self, name: str, more: int = 0) -> int:
        return self.session.verified((self.call.fingerprint, name), more)

    def _verify(self, name: str, result: object) -> None:
        call, reference = self.call, self.fallbacks[0]
        if name == reference or self._verified(name) >= call.verified_rounds:
            return
        expected = self._invoke(reference)
        if call.compared:
            expected, result = call.compared(expected), call.compared(result)
        if not call.same(expected, result):
            raise VerificationError(
                f"variant {name!r} of {call.tuner.name!r} differs from the reference, "
                f"{reference!r}: {difference(expected, result)}"
            )
        # An empty block proves nothing.
        self._verified(name, more=bool(self.hints.size))
