"""The tuning loop. Every operator, built in or a user's own, runs its rounds through it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import distributed

from cuttlefish_dask.process.clock import Stopwatch
from cuttlefish_dask.process.compiling import compilations
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.tokens import Token

from ...plugins.internals import metered
from .checks.guard import Audit, Guard, Inputs
from .choice import Choice
from .hints import NOT_FAULTS, Hints
from .operator import Declined
from .setting import Setting

#: Rounds of a variant in a job that may compile and teach nothing. After that it is a habit.
COMPILING_ROUNDS = 3


class Round:
    """One block: choose, run, check, fall back if need be, and observe."""

    session: Session
    guard: Guard
    fallbacks: list[str]
    guard_type = Guard

    def __init__(
        self,
        setting: Setting,
        hints: Hints,
        inputs: Inputs,
        compared: Callable[[Any], object] | None,
    ) -> None:
        self.setting, self.hints, self.inputs, self.compared = setting, hints, inputs, compared
        self.operator, self.variants = setting.operator, setting.operator.variants
        self.reference = next(iter(self.variants))

    def run(self, audit: Audit | None = None) -> object:
        token = self.hints.safely("tuning", self._choose, None)
        try:
            if audit and token:
                self._audit(audit)
            return self._run(token) if token else self._invoke(self.reference, self.inputs)
        finally:
            if token and not token.used:
                self._safely(partial(self.session.drop, token, again=False))
            if self.hints.faults and hasattr(self, "session"):
                self.session.note("note", self.hints.faults)

    def _safely(self, step: Callable[[], object]) -> None:
        self.hints.safely("tuning", step, None)

    def _audit(self, audit: Audit) -> None:
        reference = partial(self._invoke, self.reference)
        step = partial(self.guard.audit, audit, reference, self.operator.agrees)
        if found := self.hints.safely("checking", step, None):
            self.session.note("note", {"audit": f"{found}."})
            # On a worker, this reaches the client too.
            distributed.warn(f"Tuner {self.setting.tuner.name!r}: {found}.", RuntimeWarning)

    def _open(self) -> None:
        setting, hints, vetted = self.setting, self.hints, self.operator.vetted
        job, call = setting.job.next_round(setting.rounds)
        self.session = Session(
            setting.tuner,
            hints.context,
            hints.size,
            job=job,
            call=call,
            rounds=setting.rounds or 0.0,
            vetted=vetted,
            family=setting.family,
        )
        self.guard = self.guard_type(setting.checks, self.session, self.inputs, vetted)
        if setting.notes:
            self.session.note("note", setting.notes)

    def _choose(self) -> Token:
        self._open()
        choice = Choice(self.setting, self.session, self.hints, self.guard)
        token = choice.begin()
        self.fallbacks = choice.fallbacks
        return token

    def _run(self, token: Token) -> object:
        name, standard = token.variant, self.fallbacks[0]
        verifying = name != standard and self.guard.unverified(name)
        inputs = self._inputs_for(name, verifying)
        watch, compiled = self._stopwatch(name), compilations()
        try:
            with watch:
                result = self._invoke(name, inputs)
        except NOT_FAULTS:
            raise
        except BaseException as error:
            if not self._has_stand_in(name):
                raise
            # Only words are kept: the traceback would hold the failed variant's memory.
            kind, words = type(error), str(error)
        else:
            if compilations() != compiled:
                self._safely(partial(self._forgive_compiling, token))
            return self._checked(token, watch, result, inputs, verifying)
        del inputs
        return self._fall_back(token, watch, kind, words)

    def _has_stand_in(self, name: str) -> bool:
        return name != self.reference

    def _inputs_for(self, name: str, verifying: bool = False) -> Inputs:
        if name == self.reference:
            return self.inputs
        copies = partial(self.guard.inputs_for, name, verifying)
        return self.hints.safely("copying", copies, self.inputs)

    def _forgive_compiling(self, token: Token) -> None:
        counts: Counter[str] = self.session.memory((self.session.job, "compiling"), Counter)
        counts[token.variant] += 1
        if counts[token.variant] <= COMPILING_ROUNDS:
            self.session.overlook(token)

    def _checked(
        self, token: Token, watch: Stopwatch, result: object, inputs: Inputs, verifying: bool
    ) -> object:
        """The result, or the reference's if this one has another form."""
        name, standard, guard, safely = (
            token.variant,
            self.fallbacks[0],
            self.guard,
            self.hints.safely,
        )
        wrote = safely("copying", partial(guard.wrote, name, inputs), False)
        if name == standard:
            self._safely(partial(guard.saw_reference, result))
        elif verifying or not safely("checking", partial(self._vouched, token, result), False):
            second = self._stopwatch(standard)

            def reference() -> object:
                with second:
                    return self._invoke(standard, self.inputs)

            expected = self._verify(name, result, wrote, reference) if verifying else reference()
            if why := safely("checking", partial(guard.contrast, name, expected, result), None):
                self._safely(partial(self._stood_in, standard, second))
                self._safely(partial(self._set_aside, token, why, True))
                return expected
        self._safely(partial(self._observe, token, watch.cost, watch.seconds))
        return result

    def _observe(self, token: Token, cost: float, seconds: float | None) -> None:
        self.session.end(token, cost, seconds)
        # A round that was declined is never counted, and so stays cold.
        if self.setting.family and token.policy and (seconds is None or not token.cold):
            name = token.variant
            # Only ever more rarely, lest one long job outweigh all the other tuners.
            if self.hints.against_guesses or self.session.rounds_of(name).bit_count() == 1:
                self.session.learn_factor(name, cost, self.hints.guess.get(name))

    def _vouched(self, token: Token, result: object) -> bool:
        name = token.variant
        elsewhere = token.cold and self.session.measured_elsewhere(name)
        return self.guard.vouches(name, result, elsewhere or name == self.setting.variant)

    def _verify(
        self, name: str, result: object, wrote: bool, reference: Callable[[], object]
    ) -> object:
        tuner, standard = self.setting.tuner.name, self.fallbacks[0]
        label = f"variant {name!r} of {tuner!r} differs from the reference, {standard!r}"
        agrees = self.operator.agrees
        expected = self.guard.verify(label, result, wrote, reference, self.compared, agrees)
        # An empty block proves nothing.
        if self.hints.size:
            self._safely(partial(self.session.count_verified, name))
        return expected

    def _fall_back(
        self, token: Token, watch: Stopwatch, kind: type[BaseException], words: str
    ) -> object:
        # If this raises too, the fault is in the data: the user gets it, and no variant is blamed.
        result, stand_in, second = self._stand_in(token.variant)
        self._safely(partial(self._stood_in, stand_in, second))
        if issubclass(kind, Declined):
            self._safely(partial(self._observe, token, watch.cost + second.cost, None))
            self.session.note("left out", {token.variant: words})
        else:
            why, everywhere = f"{kind.__name__}: {words}", not issubclass(kind, ImportError)
            self._safely(partial(self._set_aside, token, why, everywhere))
        return result

    def _stand_in(self, failed: str) -> tuple[object, str, Stopwatch]:
        *stand_ins, reference = (name for name in self.fallbacks if name != failed)
        for name in stand_ins:
            inputs = self._inputs_for(name)
            try:
                with self._stopwatch(name) as watch:
                    return self._invoke(name, inputs), name, watch
            except NOT_FAULTS:
                raise
            except BaseException:
                continue
        with self._stopwatch(reference) as watch:
            result = self._invoke(reference, self.inputs)
        self._safely(partial(self.guard.saw_reference, result))
        return result, reference, watch

    def _stood_in(self, name: str, watch: Stopwatch) -> None:
        self.session.end(self.session.begin([name]), watch.cost, watch.seconds)

    def _set_aside(self, token: Token, why: str, everywhere: bool) -> None:
        try:
            self.session.set_aside(token.variant, why, everywhere)
        finally:
            self.session.drop(token, again=True)

    def _stopwatch(self, name: str) -> Stopwatch:
        return self.setting.stopwatch(self.session, name)

    def _invoke(self, name: str, inputs: Inputs) -> object:
        with metered(f"cuttlefish {name}"):
            return self.setting.invoke(name, *inputs)
