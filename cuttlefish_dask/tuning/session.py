"""All that the tuning loop knows of a tuner."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager

from cuttlefish_dask.policies.base import Eligible, Handicaps
from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.messages import NoteKind, set_aside
from cuttlefish_dask.tuning.spec import Spec
from cuttlefish_dask.tuning.state import Outlook
from cuttlefish_dask.tuning.tokens import Token

#: A first round of more seconds than this is shared at once, to spare other workers the same.
NEWSWORTHY = 0.1


class Session:
    """One round's dealings with its tuner, by the variants' names and in seconds.

    A round asks what is ``usable``, may look at the ``outlook`` and probe, and then calls ``begin``
    and ``end``. Nothing here waits for the network.

    Parameters
    ----------
    guesses
        Gives each variant's rough seconds, if costs are to be learned as multiples of those.

    Attributes
    ----------
    plans
        Whether the policy has an ``outlook`` and learns from probes.
    workers, neighbours
        How many workers share the job, and how many task threads this machine (0: unknown).
    """

    def __init__(
        self,
        spec: Spec,
        context: Context,
        size: float,
        guesses: Callable[[], Mapping[str, float]] | None = None,
    ) -> None:
        self._spec, self._context, self._size = spec, context, size
        self._registry, _, self._state, positions = spec.bind(len(context))
        self._at = dict(zip(spec.variants, positions, strict=True))
        self.frozen, self.plans = self._state.frozen, spec.kind.plans and not spec.dynamic
        self.workers, self.neighbours = self._registry.workers, self._registry.neighbours
        self._handicaps: Handicaps = {}
        if guesses and self.plans:
            guess = guesses()
            least = min(guess.values(), default=1.0)
            self._handicaps = {at: guess.get(name, least) / least for name, at in self._at.items()}

    def _among(self, names: Iterable[str]) -> Eligible:
        return tuple(self._at[name] for name in names)

    def usable(self) -> list[str]:
        """The reference, and the other variants unless they have been set aside."""
        (reference, *others), failed = self._at, self._state.failed()
        return [reference, *(name for name in others if name not in failed)]

    def outlook(self, names: Iterable[str]) -> Outlook:
        return self._state.outlook(self._among(names), self._context, self._size, self._handicaps)

    def probing(self, wait: bool) -> AbstractContextManager[bool]:
        """Whether it is this thread's turn to probe."""
        return self._state.probing(wait)

    def count_probe(self, name: str, seconds: float) -> None:
        self._state.count_probe(self._at[name], seconds)

    def learn_probes(self, costs: Mapping[str, float], promising: Collection[str]) -> None:
        """Take in what probes predict for the whole round, and share it at once."""
        for name, cost in costs.items():
            at = self._at[name]
            reward = -cost / self._handicaps.get(at, 1.0)
            self._state.learn_probe(at, reward, self._context, self._size, name in promising)
        if costs:
            self._registry.hurry()

    def begin(self, names: Iterable[str], setting_up: Callable[[str], bool] | None = None) -> Token:
        """Choose. A variant's first round teaches nothing if it will be mostly ``setting_up``."""
        token = self._state.begin(
            self._among(names), self._context, self._size, False, self._handicaps
        )
        if token.cold and setting_up and setting_up(token.variant):
            token.policy = None
        return token

    def end(self, token: Token, cost: float, seconds: float | None) -> None:
        """Learn the cost. Without ``seconds`` the round is not counted, as another replaced it."""
        self._spec.state_of(token).end(token, -cost, seconds)
        if token.cold and seconds is not None and seconds > NEWSWORTHY:
            self._registry.hurry()

    def set_aside(self, name: str, fault: str, here_only: bool) -> None:
        """Stop using a variant that raised, and have the user warned once."""
        if not self._state.set_aside(name, fault, here_only):
            return
        if self._registry.connected:
            self._registry.hurry()
        else:
            warnings.warn(set_aside(self._spec.name, name, fault), RuntimeWarning, stacklevel=1)

    def verified(self, what: Hashable, more: int = 0) -> int:
        """How many rounds have been compared with the reference, after adding ``more``."""
        return self._state.verified(what, more)

    def note(self, kind: NoteKind, lines: Mapping[str, str]) -> None:
        """Keep lines for the report, by their subject."""
        self._state.note(kind, lines)
