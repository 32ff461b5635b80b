"""An operator's hints for one round. One that fails is done without: it never fails a job."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar

from distributed import Reschedule

from cuttlefish_dask.process.forks import lazy
from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.inputs import Features, as_context, as_size
from cuttlefish_dask.tuning.limits import MAX_MAGNITUDE

from .operator import Operator, gives

logger = logging.getLogger("cuttlefish_dask")
T = TypeVar("T")
Arguments = tuple[Any, ...]
#: These pass through. All else is a fault, also a library's panic, which is no ``Exception``.
NOT_FAULTS = (Reschedule, KeyboardInterrupt, SystemExit, GeneratorExit, asyncio.CancelledError)


class Hints:
    """``context`` overrides the operator's; ``size`` and ``sample`` fill in where it has none.

    Attributes
    ----------
    faults
        What went wrong in this round, for the report.
    """

    def __init__(
        self,
        tuner: str,
        operator: Operator,
        args: Arguments,
        kwargs: dict[str, Any],
        context: Features | Callable[..., Features] | None,
        size: Callable[..., float | None] | None,
        sample: Callable[..., Arguments | None] | None,
    ) -> None:
        self._tuner, self._operator, self._args, self.kwargs = tuner, operator, args, kwargs
        self._size, self._sample = size, sample
        self.faults: dict[str, str] = {}
        self.can_sample = sample is not None or operator.has_samples
        self.against_guesses = operator.against_guesses
        self.size: float = self.safely("size", lambda: self._measure(args), 1.0)
        self.context: Context = self.safely("context", lambda: self._context(context), Context())

    def safely(self, what: str, step: Callable[[], T], default: T) -> T:
        try:
            return step()
        except NOT_FAULTS:
            raise
        except BaseException as error:
            self.faults[what] = f"{what} raised {type(error).__name__}: {error}"
        if _unlogged(self._tuner, what):
            _unlogged(self._tuner, what).clear()
            logger.warning("Tuner %r goes on although %r", self._tuner, self.faults[what])
        return default

    def _context(self, given: Features | Callable[..., Features] | None) -> Context:
        source = self._operator.context if given is None else given
        context = source(*self._args, **self.kwargs) if callable(source) else source
        return () if context is None else as_context(context)

    def _measure(self, args: Arguments) -> float:
        size = self._operator.size(*args, **self.kwargs)
        if size is None and self._size:
            size = self._size(*args, **self.kwargs)
        return 1.0 if size is None else as_size(size)

    def excluded(self) -> Mapping[str, str]:
        operator = self._operator
        if not gives(operator, "eligible"):
            return {}
        found = self.safely("eligible", lambda: operator.excluded(*self._args, **self.kwargs), None)
        if found is None:
            # Without a verdict, only the reference is known to be right.
            return dict.fromkeys(list(operator.variants)[1:], "eligibility unknown")
        return found

    @lazy
    def guess(self) -> Mapping[str, float]:
        return self._guess_for(self._args)

    def guessed_shares(self, sample: Arguments) -> dict[str, float]:
        """For each variant, its guess for a sample over its guess for the round."""
        guesses = self._guess_for(sample) if self.guess else {}
        return {name: guesses[name] / self.guess[name] for name in guesses.keys() & self.guess}

    def _guess_for(self, args: Arguments) -> Mapping[str, float]:
        def usable() -> dict[str, float]:
            guesses = self._operator.guess(*args, **self.kwargs).items()
            return {name: float(cost) for name, cost in guesses if 0 < cost < MAX_MAGNITUDE}

        return self.safely("guess", usable, {})

    def startup(self, variant: str) -> float:
        ask = self._operator.startup
        return self.safely("startup", lambda: ask(variant, *self._args, **self.kwargs), 0.0)

    def sample(self, fraction: float) -> tuple[float, Arguments] | None:
        """A sample's true share of the round, and its arguments."""
        return self.safely("sample", lambda: self._cut(fraction), None)

    def _cut(self, fraction: float) -> tuple[float, Arguments] | None:
        cut = self._operator.sample(fraction, *self._args, **self.kwargs)
        if cut is None and self._sample:
            cut = self._sample(fraction, *self._args, **self.kwargs)
        if cut is None:
            return None
        args = cut if isinstance(cut, tuple) else (cut,)
        size = self._measure(args)
        # Where nothing measures size, take the sample to be what was asked for.
        unmeasured = size == self.size == 1 and self._size is None
        share = fraction if unmeasured else size / self.size
        return (share, args) if 0 < share <= 0.5 else None


@lru_cache(maxsize=1000)
def _unlogged(tuner: str, what: str) -> list[bool]:
    """A flag for each fault, which is emptied once that has been logged."""
    return [True]
