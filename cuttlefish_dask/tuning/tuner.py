"""The tuner: choose a variant, observe its reward."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from time import perf_counter
from typing import Any, ClassVar, Generic, SupportsFloat, TypeVar

from dask.tokenize import normalize_token

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.grids.grid import Grid, listed
from cuttlefish_dask.tuning.inputs import Features, as_context, as_reward, as_size, named
from cuttlefish_dask.tuning.limits import MAX_MAGNITUDE
from cuttlefish_dask.tuning.runtime import Runtime
from cuttlefish_dask.tuning.spec import Binding, Spec
from cuttlefish_dask.tuning.tokens import Token

T = TypeVar("T")
Item = TypeVar("Item")


class Tuner(Generic[T]):
    """Learns which of several choices earns the most reward.

    A tuner is thread-safe and can be pickled into any task. Only its name and settings travel;
    what it learns stays with each worker and is shared through the model store.

    Parameters
    ----------
    choices
        Any values, a dict of named ones, or a :func:`grid`.
    name
        Tuners with one name share their state. Without a name, a tuner shares with no other.
    policy
        ``"auto"``, ``"thompson"``, ``"epsilon-greedy"``, ``"ucb"`` or a :class:`Policy` class.
    seed
        Seeds the policy's random numbers.
    dynamic
        A :class:`Dynamic`, to tune in epochs as the paper does. ``"auto"`` then means
        ``"thompson"``; without epochs it follows changes by itself.

    Examples
    --------
    >>> tuner = Tuner({"slow": 9.0, "fast": 1.0})
    >>> for _ in range(10):
    ...     seconds, token = tuner.choose()
    ...     tuner.observe(token, -seconds)
    >>> tuner.choose()[0]
    1.0
    """

    _runtime: ClassVar[Runtime] = Runtime()

    def __init__(
        self,
        choices: Iterable[T] | Mapping[Any, T],
        name: str | None = None,
        policy: str | type[Policy] = "auto",
        seed: int | None = None,
        *,
        dynamic: Dynamic | None = None,
    ) -> None:
        self._choices: Mapping[str, T] = choices if isinstance(choices, Grid) else named(choices)
        self._spec = Spec(self._choices, name, policy, seed, dynamic, self._runtime)
        self.name = self._spec.name
        self._frozen, self._features = False, 0

    def choose(
        self,
        context: Features | None = None,
        size: float | None = None,
        *,
        eligible: Collection[str] | None = None,
    ) -> tuple[T, Token]:
        """Begin a round.

        Parameters
        ----------
        context
            Numbers that describe the round, as many each time.
        size
            The amount of work, in any unit that cost is roughly proportional to.
        eligible
            Names of the choices that may be taken in this round. By default, all.

        Returns
        -------
        The choice, and a token for :meth:`observe`.
        """
        features = () if context is None else as_context(context)
        if features and len(features) != self._features:
            if self._features:
                raise ValueError(
                    f"the context has {len(features)} features; earlier ones had {self._features}"
                )
            self._features = len(features)
        binding = self._spec.bind(len(features))
        among, amount = binding.positions, 1.0 if size is None else as_size(size)
        if binding.lineup or eligible is not None:
            among = self._positions(binding, eligible, features, amount)
        token = binding.state.begin(among, features, amount, self._frozen)
        return self._choices[token.variant], token

    def observe(self, token: Token, reward: SupportsFloat | timedelta) -> None:
        """End a round. Larger rewards are better; minus the seconds taken is usual."""
        if type(token) is not Token:
            raise TypeError(f"observe() takes the token that choose() returned, not {token!r}")
        if token.tuner != self.name or token.variant not in self._choices:
            raise ValueError(f"{token!r} belongs to another tuner, not to {self.name!r}")
        if type(reward) is not float or not -MAX_MAGNITUDE <= reward <= MAX_MAGNITUDE:
            reward = as_reward(reward)
        self._spec.state_of(token, self._frozen).end(
            token, reward, -reward if reward < 0.0 else 0.0
        )

    @contextmanager
    def timed(
        self,
        context: Features | None = None,
        size: float | None = None,
        *,
        eligible: Collection[str] | None = None,
    ) -> Iterator[T]:
        """A round whose reward is minus the ``with`` block's time. An error teaches nothing."""
        choice, token = self.choose(context, size, eligible=eligible)
        start = perf_counter()
        yield choice
        self.observe(token, start - perf_counter())

    def observe_iter(self, token: Token, items: Iterable[Item]) -> Iterator[Item]:
        """Yield the items, and end the round when the last has been consumed.

        The reward is minus the time since ``choose`` or, for a token that has travelled, since it
        arrived. An iterator that is dropped or raises teaches nothing.
        """
        yield from items
        self.observe(token, token.start - perf_counter())

    def freeze(self, frozen: bool = True) -> None:
        """Stop exploring and learning: always take the best choice known. ``False`` undoes it.

        This holds for this object, and for the tasks that it is put in afterwards.
        """
        self._frozen = bool(frozen)

    def _positions(
        self, binding: Binding, names: Collection[str] | None, context: Context, size: float
    ) -> Eligible:
        barred: Collection[str] = ()
        if names is not None:
            wanted = {names} if isinstance(names, str) else set(map(str, names))
            barred = set(self._choices) - wanted
            if not wanted or len(wanted) + len(barred) > len(self._choices):
                raise ValueError(
                    f"eligible must name some of {listed(self._choices)}, not {names!r}"
                )
        if binding.lineup:
            return binding.lineup.play(context, size, barred, explore=not self._frozen).positions
        pairs = zip(self._choices, binding.positions, strict=True)
        return tuple(position for name, position in pairs if name not in barred)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_features": 0}

    def __dask_tokenize__(self) -> object:
        return normalize_token(self.__getstate__())

    def __repr__(self) -> str:
        choices = self._choices if self._spec.space else list(self._choices)
        return f"Tuner({choices}, name={self.name!r}, policy={self._spec.label!r})"
