"""Calls in a row, which need not each work out anew what the last whole round did.

The policy still chooses and learns in every one. Whatever is unusual goes back to the loop.
"""

from __future__ import annotations

from contextlib import nullcontext
from time import perf_counter
from typing import Any, NamedTuple

from cuttlefish_dask.process.clock import BRIEF, Stopwatch
from cuttlefish_dask.process.compiling import compilations
from cuttlefish_dask.tuning.tokens import Token

from ....plugins.internals import current_worker, deaths_behind_task, metered
from ..checks.guard import Inputs
from ..hints import NOT_FAULTS, Hints
from ..setting import Setting
from .arguments import Data
from .rounds import PlainRound

#: A streak lasts for this share of the rounds so far, and at most for so many calls.
SHARE, LONGEST = 1 / 4, 64


def _types(inputs: Inputs) -> object:
    return (*map(type, inputs[0]), *map(type, inputs[1].values()))


def _outline(data: Data, result: Any) -> object:
    """Results with one outline pass or fail the checks of their form together."""
    kind = type(result)
    if not hasattr(result, "shape"):
        return kind
    if hasattr(kind, "set_axis"):
        return object()  # Labels have to be looked at every time.
    shape = result.shape
    lengths = shape and (shape == data.shape or (shape, data.shape))
    return kind, getattr(result, "dtype", None), getattr(data.value, "dtype", None), lengths


class _Outcome(NamedTuple):
    watch: Stopwatch
    compiled: bool
    result: object
    error: BaseException | None


class Streak:
    """Of the variant that a round has just proven. Threads may share it, and miscount its calls."""

    def __init__(self, last: PlainRound, name: str, data: Data, result: object) -> None:
        self._setting, self._session, self._fallbacks = last.setting, last.session, last.fallbacks
        self._name, self._variant, self._seconds = name, last.variants[name], last.seconds
        self._types = _types(last.inputs)
        self._outline = None if name == last.reference else _outline(data, result)
        rounds, self._heard = last.session.progress()
        self._left = min(int(SHARE * rounds), LONGEST)

    def begin(self, hints: Hints, inputs: Inputs) -> Token | None:
        """None if the call needs a whole round."""
        if self._left <= 0 or hints.faults or _types(inputs) != self._types:
            return None
        if self._session.progress()[1] != self._heard or deaths_behind_task():
            return None
        self._left -= 1
        return self._session.repeat(hints.context, hints.size)

    def run(self, token: Token, hints: Hints, inputs: Inputs, data: Data) -> object:
        if token.variant != self._name or token.scouting:
            return self._resume(token, hints, inputs, None)
        watch, compiled = self._setting.stopwatch(self._session, self._name), compilations()
        try:
            result = self._timed(watch, inputs)
        except NOT_FAULTS:
            self._session.drop(token, again=False)
            raise
        except BaseException as error:
            return self._resume(token, hints, inputs, _Outcome(watch, False, None, error))
        self._seconds, has_compiled = watch.seconds, compilations() != compiled

        def end() -> bool:
            if has_compiled or (self._outline and self._outline != _outline(data, result)):
                return False
            self._session.end(token, watch.cost, watch.seconds)
            return True

        if hints.safely("tuning", end, False):
            return result
        return self._resume(token, hints, inputs, _Outcome(watch, has_compiled, result, None))

    def _timed(self, watch: Stopwatch, inputs: Inputs) -> object:
        if self._seconds >= BRIEF:
            meter = metered(f"cuttlefish {self._name}") if current_worker() else nullcontext()
            with meter, watch:
                return self._variant(*inputs[0], **inputs[1])
        start = perf_counter()
        result = self._variant(*inputs[0], **inputs[1])
        watch.seconds = watch.cost = perf_counter() - start
        return result

    def _resume(
        self, token: Token, hints: Hints, inputs: Inputs, outcome: _Outcome | None
    ) -> object:
        self._left = 0
        return _Resumed(self._setting, hints, inputs, token, self._fallbacks, outcome).run()


class _Resumed(PlainRound):
    """A round whose variant has been chosen, and perhaps run."""

    def __init__(
        self,
        setting: Setting,
        hints: Hints,
        inputs: Inputs,
        token: Token,
        fallbacks: list[str],
        outcome: _Outcome | None,
    ) -> None:
        super().__init__(setting, hints, inputs)
        self._token, self.fallbacks, self._outcome = token, fallbacks, outcome

    def _choose(self) -> Token:
        self._open()
        return self._token

    def _run(self, token: Token) -> object:
        if self._outcome is None:
            return super()._run(token)
        watch, compiled, result, error = self._outcome
        if error is not None:
            if not self._has_stand_in(token.variant):
                raise error
            return self._fall_back(token, watch, type(error), str(error))
        if compiled:
            self._safely(lambda: self._forgive_compiling(token))
        self._results.append(result)
        return self._checked(token, watch, result, self.inputs, False)
