"""All that the tuning loop knows of a tuner."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.limits import MAX_SETTINGS
from cuttlefish_dask.tuning.messages import NoteKind, scope, set_aside
from cuttlefish_dask.tuning.spec import Spec
from cuttlefish_dask.tuning.state import Estimates, Terms
from cuttlefish_dask.tuning.tokens import Token

T = TypeVar("T")

#: Roughly what it takes to tell a cluster of a setting's trial, and for its workers to take it in.
SHARING_SECONDS = 7e-3


class Session:
    """One round's dealings with its tuner, by the variants' names and in seconds.

    A round asks for the job's ``faults``, may look at the ``estimates`` and probe, and then calls
    ``begin``, and ``end`` or ``drop``. Nothing here waits for the network.

    Parameters
    ----------
    job, call
        Faults hold for the one, and verification for the other.
    rounds
        How many rounds the call has, or 0 if that is unknown.
    vetted
        Whether the variants are known neither to crash nor to hide set-up in a first call.
    family
        The name under which the variants' cost factors are kept, if they are.

    Attributes
    ----------
    plans
        Whether the policy has ``estimates`` and learns from probes.
    workers, neighbours
        How many workers share the job, and how many task threads this machine (0: unknown).
    """

    def __init__(
        self,
        spec: Spec,
        context: Context,
        size: float,
        *,
        job: str,
        call: str,
        rounds: float,
        vetted: bool,
        family: str | None,
    ) -> None:
        self._spec, self._context, self._size = spec, context, size
        self._registry, _, self._state, positions, self._lineup = spec.bind(len(context))
        self._at, self._lap = self._state.at, self._registry.lap
        self.frozen, self.plans = self._state.frozen, spec.kind.plans and not spec.dynamic
        self.workers, self.neighbours = self._registry.workers, self._registry.neighbours
        self.job, self._call = scope(self._registry.lap, job), scope(self._registry.lap, call)
        self.reference, self._family = spec.variants[0], family if self.plans else None
        self._terms = Terms(self.job, rounds, vetted, positions[0])

    def _among(self, names: Iterable[str]) -> Eligible:
        return tuple(self._at[name] for name in names)

    def in_play(
        self, excluded: Collection[str], faults: Collection[str], pinned: str | None
    ) -> Sequence[str]:
        """All the variants; or of a grid, those that the search proposes for this round."""
        if not self._lineup:
            return self._spec.variants
        if pinned is not None:
            self._state.positions([pinned], MAX_SETTINGS)
            return [pinned]
        unit = self._size if self._spec.kind.per_size and self._size else 1.0
        fee = SHARING_SECONDS / unit if self.workers > 1 else 0.0
        return self._lineup.play(
            self._context, self._size, excluded, faults, True, self._terms.rounds, fee
        ).names

    def estimates(self, names: Iterable[str]) -> Estimates:
        return self._state.estimates(self._among(names), self._context, self._size, self._terms)

    def progress(self) -> tuple[int, int]:
        """How many rounds have ended here, and how often other workers have been heard."""
        return self._state.rounds, self._state.heard

    def rounds_of(self, name: str) -> int:
        return self._state.rounds_of(self._at[name])

    def factors(self) -> dict[str, Moments]:
        """The logarithms of the cost factors that any tuner of the family has measured."""
        if not self._family:
            return {}
        state = self._spec.factors(self._registry, self._family)
        state.positions(self._spec.variants)
        return state.factors()

    def learn_factor(self, name: str, cost: float, guess: float | None) -> None:
        if self._family and guess and cost > 0:
            state = self._spec.factors(self._registry, self._family)
            state.learn_factor(state.positions([name], MAX_SETTINGS)[0], math.log(cost / guess))

    def measured_elsewhere(self, name: str) -> bool:
        return self._state.measured_elsewhere(name)

    def probing(self, wait: bool) -> AbstractContextManager[bool]:
        """Whether it is this thread's turn to probe."""
        return self._state.probing(wait)

    @contextmanager
    def first_probe(self, name: str) -> Iterator[None]:
        """If the worker dies in here, the cluster knows by which variant."""
        told = self._state.announce(self, self._at[name], self._terms)
        try:
            yield
        finally:
            self._state.withdraw(self, told)

    def count_probe(self, name: str, seconds: float) -> None:
        self._state.count_probe(self._at[name], seconds)

    def learn_probes(
        self, costs: Mapping[str, float], promising: Collection[str], awaited: bool
    ) -> None:
        """Take in what probes predict for the whole round, and share it if it is ``awaited``."""
        for name, cost in costs.items():
            at = self._at[name]
            self._state.learn_probe(at, -cost, self._context, self._size, name in promising)
        if costs and awaited:
            self._registry.tell(self._state, "news")

    def begin(self, names: Iterable[str], explore: bool = True) -> Token:
        self._latest = among = self._among(names)
        return self._state.begin(among, self._context, self._size, not explore, self._terms)

    def repeat(self, context: Context, size: float) -> Token | None:
        """Begin one more round among the same variants, unless the state or the job is new."""
        if (
            self._spec.bind(len(context)).state is not self._state
            or self._lap != self._registry.lap
        ):
            return None
        return self._state.begin(self._latest, context, size, False, self._terms)

    def announce(self, token: Token) -> None:
        """List a round as a trial, so that other workers leave the variant to this one."""
        if token.trial is None:
            token.trial = self._state.announce(token, self._at[token.variant], self._terms)

    def overlook(self, token: Token) -> None:
        """Have the round teach nothing, since it is mostly set-up."""
        self._state.overlook(token)

    def end(self, token: Token, cost: float, seconds: float | None) -> None:
        """Learn the cost. Without ``seconds`` the round is not counted, as another replaced it."""
        self._spec.state_of(token).end(token, -cost, seconds)

    def drop(self, token: Token, again: bool) -> None:
        """Give up a round, unless it has ended. With ``again``, the next need not wait."""
        self._state.drop(token, again)

    def faults(self) -> dict[str, str]:
        """Why variants are set aside for this job."""
        return self._state.faults(self.job)

    def set_aside(self, name: str, why: str, everywhere: bool = True) -> None:
        """Stop using a variant in this job, and have the user warned once."""
        if self._state.set_aside(self.job, name, why, everywhere) and not self._registry.connected:
            warnings.warn(set_aside(self._spec.name, name, why), RuntimeWarning, stacklevel=1)

    def verified(self, name: str) -> int:
        """How many of this call's rounds have been compared with the reference, on all workers."""
        return self._state.verified(self._call, name)

    def count_verified(self, name: str) -> None:
        self._state.count_verified(self._call, name)

    def has_to_verify(self, name: str) -> bool:
        """Whether it falls to this worker to run a variant only so as to verify it."""
        return self._state.may_try(self._at[name], self._call)

    def memory(self, key: Hashable, make: Callable[[], T]) -> T:
        """A place for the loop's own notes on this worker."""
        return self._state.memory(key, make)

    def note(self, kind: NoteKind, lines: Mapping[str, str]) -> None:
        """Keep lines for the report, by their subject."""
        self._state.note(kind, lines)

    def note_estimates(self, costs: Mapping[str, float]) -> None:
        """Tell the report the seconds that variants are expected to take for this round."""
        self.note("estimated", {name: f"{cost / self._size:.3g}" for name, cost in costs.items()})
