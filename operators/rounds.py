"""The tuning loop. Every operator, built in or a user's own, runs its rounds through it."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeVar

from dask.tokenize import normalize_token

from cuttlefish_dask.dynamic import Dynamic
from cuttlefish_dask.inputs import as_context, as_size
from cuttlefish_dask.operators.clock import Stopwatch
from cuttlefish_dask.operators.naming import stable_name
from cuttlefish_dask.operators.operator import Declined, Operator
from cuttlefish_dask.operators.probes import FRACTIONS, Probe
from cuttlefish_dask.operators.shortlist import Shortlist
from cuttlefish_dask.operators.verify import VerificationError, same
from cuttlefish_dask.plugins.internals import metered
from cuttlefish_dask.plugins.store import set_aside
from cuttlefish_dask.policies import Auto, Policy
from cuttlefish_dask.tokens import Token
from cuttlefish_dask.tuner import Tuner

logger = logging.getLogger("cuttlefish_dask")
T = TypeVar("T")

#: Rounds of each variant that ``verify=True`` compares on each worker.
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
        True, a number of rounds for each variant, or a function ``(expected, actual) -> bool``.
    compared
        Applied to both results before they are compared.
    rounds
        How many rounds the whole job has.
    note
        A line for the report.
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
    ) -> None:
        names = list(operator.variants)
        if variant is not None and variant not in names:
            raise ValueError(f"unknown variant {variant!r}; choose from {names}")
        if not callable(verify) and not (isinstance(verify, int) and verify >= 0):
            raise TypeError(f"verify must be True, a number of rounds or a function: {verify!r}")
        if name is None:
            name = operator.name or stable_name(names[0].strip("<>"), operator)
        self.operator, self.variant, self.rounds, self.note = operator, variant, rounds, note
        self.tuner = Tuner(dict.fromkeys(names), name, policy, seed, dynamic=dynamic)
        self.context = context if context is None or callable(context) else as_context(context)
        self.size, self.sample, self.compared = size, sample, compared
        self.same = verify if callable(verify) else same
        self.verified_rounds = VERIFIED_ROUNDS if verify is True or callable(verify) else verify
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

    def __init__(self, call: TunedCall, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.call, self.operator, self.args, self.kwargs = call, call.operator, args, kwargs
        self.reference = next(iter(self.operator.variants))
        self.faults: list[str] = []

    def run(self) -> Any:
        token = self._safely("tuning", self._choose, None)
        if token is None:
            return self._invoke(self.reference)
        name, wasted = token.variant, Stopwatch(self.registry.neighbours)
        try:
            with wasted:
                result = self._invoke(name)
        except Exception as error:
            if name == self.fallbacks[-1] or (
                name == self.reference and not isinstance(error, Declined)
            ):
                raise
            # Only words are kept: the traceback would hold the failed variant's memory.
            fault = None if isinstance(error, Declined) else f"{type(error).__name__}: {error}"
            reason, here_only = fault or str(error), isinstance(error, ImportError)
        else:
            self._verify(name, result)
            self._safely("tuning", lambda: self._observe(token, wasted), None)
            return result
        # If this raises too, the fault is in the data: the user gets it, and no variant is blamed.
        result, stand_in, watch = self._fall_back(name)

        def account() -> None:
            self._observe(self._begin([stand_in]), watch)
            if fault:
                self._set_aside(name, fault, here_only)
                return
            self.call.tuner._end(token, -(wasted.cost + watch.cost), None)
            with self.state.lock:
                self.state.note("left out", name, reason)

        self._safely("tuning", account, None)
        return result

    def _invoke(self, name: str) -> Any:
        with metered(f"cuttlefish {name}"):
            return self.operator.variants[name](*self.args, **self.kwargs)

    def _fall_back(self, failed: str) -> tuple[Any, str, Stopwatch]:
        *others, last = (name for name in self.fallbacks if name != failed)
        watch = Stopwatch(self.registry.neighbours)
        for name in others:
            try:
                with watch:
                    return self._invoke(name), name, watch
            except Declined:
                continue
        with watch:
            return self._invoke(last), last, watch

    def _safely(self, what: str, step: Callable[[], T], default: T) -> T:
        """A fault in tuning never fails a job. Each is logged once, and shown in the report."""
        try:
            return step()
        except Exception as error:
            fault = f"{what} raised {type(error).__name__}: {error}"
        if _first_time(self.call.tuner.name, what):
            logger.warning("Tuner %r goes on without it, since %r", self.call.tuner.name, fault)
        if state := getattr(self, "state", None):
            with state.lock:
                state.note("note", what, fault)
        else:
            self.faults.append(fault)
        return default

    def _choose(self) -> Token:
        call, operator = self.call, self.operator
        self.size = self._safely("size", lambda: self._measure(self.args), 1.0)
        self.context = self._safely("context", self._context, ())
        binding = call.tuner._bind(len(self.context))
        self.registry, self.state = binding.registry, binding.state
        self.positions = dict(zip(operator.variants, binding.positions, strict=True))
        everything = dict.fromkeys(operator.variants.keys() - {self.reference}, "eligible() failed")
        excluded = self._safely(
            "eligible", lambda: operator.excluded(*self.args, **self.kwargs), everything
        )
        state = self.state
        with state.lock:
            for name in excluded.keys() & self.positions.keys():
                state.note("left out", name, excluded[name])
            for subject, line in (("", call.note), ("hints", "; ".join(self.faults))):
                if line:
                    state.note("note", subject, line)
            failed = (state.failed | state.failed_elsewhere) - {self.reference}
            names = [n for n in operator.variants if n not in excluded and n not in failed]
            unverified = [n for n in names[1:] if state.verified.get(n, 0) < call.verified_rounds]
        names = names or [self.reference]
        # Where the reference is excluded, another stands in, and the reference is the last resort.
        self.fallbacks = names[:1] if names[0] == self.reference else [*names, self.reference]
        if call.variant is not None:
            return self._begin([call.variant if call.variant in names else names[0]])
        if unverified and self.size and not state.frozen:
            untried = [name for name in unverified if name not in state.verified]
            if untried:
                return self._begin(untried)
        token = self._begin(self._shortlist(names))
        if token._cold and operator.startup(token.variant, *self.args, **self.kwargs):
            # Its time will be mostly set-up. The round counts, but teaches nothing.
            token._policy = None
        return token

    def _shortlist(self, names: list[str]) -> list[str]:
        policy, operator = self.state.sole, self.operator
        if not isinstance(policy, Auto) or len(names) == 1 or self.state.frozen or not self.size:
            return names
        rounds = self.call.rounds / self.registry.workers if self.call.rounds else None
        policy.horizon = rounds or math.inf
        shortlist = Shortlist(
            self.state,
            policy,
            {name: self.positions[name] for name in names},
            self.context,
            self.size,
            max(1.0, rounds or 32.0),
            lambda: self._guess,
            lambda name: operator.startup(name, *self.args, **self.kwargs),
            self._cut if self.call.sample or operator._samples() else None,
            self.registry.hurry,
        )
        return shortlist.names()

    def _begin(self, names: list[str]) -> Token:
        among = tuple(self.positions[name] for name in names)
        return self.call.tuner._begin(self.state, among, self.context, self.size)

    def _observe(self, token: Token, watch: Stopwatch) -> None:
        self.call.tuner._end(token, -watch.cost, watch.seconds)
        if token._cold and watch.seconds > 0.1:
            self.registry.hurry()

    @cached_property
    def _guess(self) -> Mapping[str, float]:
        return self._safely("guess", lambda: self.operator.guess(*self.args, **self.kwargs), {})

    def _context(self) -> tuple[float, ...]:
        context = self.call.context
        if context is None:
            context = self.operator.context
        if callable(context):
            context = context(*self.args, **self.kwargs)
        return () if context is None else as_context(context)

    def _measure(self, args: tuple[Any, ...]) -> float:
        size = self.operator.size(*args, **self.kwargs)
        if size is None and self.call.size:
            size = self.call.size(*args, **self.kwargs)
        return 1.0 if size is None else as_size(size)

    def _cut(self, fraction: float) -> tuple[float, Probe] | None:
        def cut() -> tuple[float, Probe] | None:
            args = self.operator.sample(fraction, *self.args, **self.kwargs)
            if args is None and self.call.sample:
                args = self.call.sample(fraction, *self.args, **self.kwargs)
            if args is None:
                return None
            sample = args if isinstance(args, tuple) else (args,)
            size = self._measure(sample)
            # Where nothing measures size, take the sample to be what was asked for.
            share = fraction if size == self.size == 1 else size / self.size
            if not 0 < share <= 2 * FRACTIONS[-1]:
                return None
            return share, lambda name: self._probe(name, sample)

        return self._safely("sample", cut, None)

    def _probe(self, name: str, sample: tuple[Any, ...]) -> float | None:
        watch = Stopwatch(self.registry.neighbours)
        try:
            with metered("cuttlefish probes"), watch:
                self.operator.variants[name](*sample, **self.kwargs)
        except Exception:
            # The sample may be at fault, so only a whole round can put blame on a variant.
            return None
        finally:
            with self.state.lock:
                tally = self.state.tallies[self.positions[name]]
                tally.probes += 1
                tally.probe_seconds += watch.seconds
                self.state.version += 1
        return watch.cost

    def _verify(self, name: str, result: Any) -> None:
        call, state, reference = self.call, self.state, self.fallbacks[0]
        if name == reference or state.verified.get(name, 0) >= call.verified_rounds:
            return
        results = self._invoke(reference), result
        if not call.same(*(map(call.compared, results) if call.compared else results)):
            raise VerificationError(
                f"variant {name!r} of {call.tuner.name!r} differs from the reference, "
                f"{reference!r}: expected {_glimpse(results[0])}, got {_glimpse(result)}"
            )
        # An empty block proves nothing.
        if self.size:
            with state.lock:
                state.verified[name] = state.verified.get(name, 0) + 1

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


def _glimpse(result: Any) -> str:
    kind = f"{getattr(result, 'dtype', type(result).__name__)}{getattr(result, 'shape', '')}"
    return f"{kind} {' '.join(repr(result).split())[:200]}"


_logged: dict[tuple[str, str], None] = {}


def _first_time(tuner: str, what: str) -> bool:
    if (tuner, what) in _logged:
        return False
    if len(_logged) > 1000:
        _logged.clear()
    _logged[tuner, what] = None
    return True
