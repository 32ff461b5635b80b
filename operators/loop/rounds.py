"""The tuning loop. Every operator, built in or a user's own, runs its rounds through it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from dask.tokenize import normalize_token

from cuttlefish_dask.policies import Auto, Policy
from cuttlefish_dask.policies.base import Handicaps
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.tuning.inputs import as_context
from cuttlefish_dask.tuning.registry import Registry
from cuttlefish_dask.tuning.state import TunerState
from cuttlefish_dask.tuning.tokens import Token
from cuttlefish_dask.tuning.tuner import Tuner

from ...plugins.internals import metered
from ...plugins.store.model import set_aside
from .clock import Stopwatch
from .hints import Arguments, Hints
from .naming import stable_name
from .operator import Declined, Operator
from .probes import Probe
from .shortlist import Shortlist
from .verify import VerificationError, difference, same

#: Rounds of each variant that ``verify=True`` compares on each worker.
VERIFIED_ROUNDS = 2
#: Rounds that a worker is taken to have where the job's length is unknown.
USUAL_ROUNDS = 32.0
#: A first round of more seconds than this is shared at once, to spare other workers the same.
NEWSWORTHY = 0.1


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
        context: Any = None,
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
        self.tuner: Tuner[str] = Tuner(names, name, policy, seed, dynamic=dynamic)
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

    def __dask_tokenize__(self) -> Any:
        return normalize_token((type(self).__name__, vars(self)))

    def __repr__(self) -> str:
        return f"<adaptive {self.tuner.name!r}>"


class _Round:
    """One call: shortlist, choose, run, fall back if need be, and observe."""

    registry: Registry
    state: TunerState
    #: Where each variant stands in the state.
    positions: dict[str, int]
    #: The reference; or, where that is excluded, the eligible variants and then the reference.
    fallbacks: list[str]
    handicaps: Handicaps

    def __init__(self, call: TunedCall, args: Arguments, kwargs: dict[str, Any]) -> None:
        self.call, self.variants, self.args, self.kwargs = (
            call,
            call.operator.variants,
            args,
            kwargs,
        )
        self.reference = next(iter(self.variants))
        self.hints = Hints(
            call.tuner.name, call.operator, args, kwargs, call.context, call.size, call.sample
        )

    def run(self) -> Any:
        token = self.hints.safely("tuning", self._choose, None)
        try:
            return self._run(token) if token else self._invoke(self.reference)
        finally:
            if self.hints.faults and hasattr(self, "state"):
                self._note("note", self.hints.faults)

    def _run(self, token: Token) -> Any:
        name, watch = token.variant, self._stopwatch()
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
            self.hints.safely("tuning", lambda: self._observe(token, watch), None)
            return result
        # If this raises too, the fault is in the data: the user gets it, and no variant is blamed.
        result, stand_in, second = self._fall_back(name)

        def account() -> None:
            self._observe(self._begin([stand_in]), second)
            if issubclass(kind, Declined):
                self.call.tuner._end(token, -(watch.cost + second.cost), None)
                self._note("left out", {name: words})
            else:
                self._set_aside(name, f"{kind.__name__}: {words}", issubclass(kind, ImportError))

        self.hints.safely("tuning", account, None)
        return result

    def _stopwatch(self) -> Stopwatch:
        return Stopwatch(self.registry.neighbours, self.call.operator._only_computes)

    def _invoke(self, name: str) -> Any:
        with metered(f"cuttlefish {name}"):
            return self.variants[name](*self.args, **self.kwargs)

    def _fall_back(self, failed: str) -> tuple[Any, str, Stopwatch]:
        *stand_ins, reference = (name for name in self.fallbacks if name != failed)
        watch = self._stopwatch()
        for name in stand_ins:
            with suppress(Exception), watch:
                return self._invoke(name), name, watch
        with watch:
            return self._invoke(reference), reference, watch

    def _note(self, kind: str, lines: Mapping[str, str]) -> None:
        with self.state.lock:
            for subject, line in lines.items():
                self.state.note(kind, subject, line)

    def _choose(self) -> Token:
        call, hints = self.call, self.hints
        binding = call.tuner._bind(len(hints.context))
        self.registry, self.state = binding.registry, binding.state
        self.positions = dict(zip(self.variants, binding.positions, strict=True))
        self.handicaps = self._handicaps()
        excluded = hints.excluded()
        self._note("left out", {name: excluded[name] for name in self.variants if name in excluded})
        if call.note:
            self._note("note", {"": call.note})
        with self.state.lock:
            failed = (self.state.failed | self.state.failed_elsewhere) - {self.reference}
        names = [name for name in self.variants if name not in excluded and name not in failed]
        names = names or [self.reference]
        self.fallbacks = names[:1] if names[0] == self.reference else [*names, self.reference]
        if call.variant is not None:
            return self._begin([call.variant if call.variant in names else names[0]])
        if self.state.frozen or not hints.size:
            # Nothing will be explored, so where nothing is known the best guess comes first.
            return self._begin(sorted(names, key=lambda name: hints.guess.get(name, math.inf)))
        # Verification must reach a wrong variant even if it is too slow ever to be chosen.
        unverified = [n for n in names[1:] if call.verified_rounds and not self._verified(n)]
        token = self._begin(unverified or self._shortlist(names))
        if token._cold and self.reference in hints.guess:
            # The reference may never run, and the report still owes a figure for the time saved.
            self._note("guess", {self.reference: f"{hints.guess[self.reference] / hints.size:.2g}"})
        if token._cold and hints.startup(token.variant):
            # Its time will be mostly set-up. The round counts, but teaches nothing.
            token._policy = None
        return token

    def _shortlist(self, names: list[str]) -> list[str]:
        policy = self.state.sole
        if not isinstance(policy, Auto) or len(names) == 1:
            return names
        rounds = self.call.rounds / self.registry.workers if self.call.rounds else None
        policy.horizon = rounds or math.inf
        return Shortlist(
            self.state,
            policy,
            {name: self.positions[name] for name in names},
            self.hints,
            self.handicaps,
            max(1.0, rounds or USUAL_ROUNDS),
            self._cut if self.hints.can_sample else None,
            self.registry.hurry,
        ).names()

    def _begin(self, names: list[str]) -> Token:
        among = tuple(self.positions[name] for name in names)
        hints = self.hints
        return self.call.tuner._begin(self.state, among, hints.context, hints.size, self.handicaps)

    def _handicaps(self) -> Handicaps:
        """Each variant's guess over the least, where costs are to be learned against guesses."""
        if not (self.call.operator._against_guesses and isinstance(self.state.sole, Auto)):
            return {}
        guess = self.hints.guess
        least = min(guess.values(), default=1.0)
        return {at: guess.get(name, least) / least for name, at in self.positions.items()}

    def _observe(self, token: Token, watch: Stopwatch) -> None:
        self.call.tuner._end(token, -watch.cost, watch.seconds)
        if token._cold and watch.seconds > NEWSWORTHY:
            self.registry.hurry()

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
        with self.state.lock:
            self.state.count_probe(self.positions[name], watch.seconds)
        return cost

    def _verified(self, name: str) -> int:
        return self.state.verified.get((self.call.fingerprint, name), 0)

    def _verify(self, name: str, result: Any) -> None:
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
        if self.hints.size:
            with self.state.lock:
                self.state.verified[call.fingerprint, name] = self._verified(name) + 1

    def _set_aside(self, name: str, fault: str, here_only: bool) -> None:
        state = self.state
        with state.lock:
            if name in state.failed:
                return
            state.failed.add(name)
            state.tallies[self.positions[name]].failures += not here_only
            state.note("set aside", name, fault)
        if self.registry.connected:
            self.registry.hurry()
        else:
            warnings.warn(set_aside(state.key.name, name, fault), RuntimeWarning, stacklevel=1)
