"""The tuner: choose a variant, observe its reward."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from numbers import Integral
from time import perf_counter
from typing import Any, Generic, NamedTuple, SupportsFloat, TypeVar
from uuid import uuid4

from dask.tokenize import normalize_token

from cuttlefish_dask.policies import Auto, Policy, resolve
from cuttlefish_dask.policies.base import Eligible, Handicaps
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.statistics.records import Context, Key
from cuttlefish_dask.tuning import runtime
from cuttlefish_dask.tuning.choices import named
from cuttlefish_dask.tuning.inputs import as_context, as_reward, as_size
from cuttlefish_dask.tuning.limits import MAX_MAGNITUDE, MAX_NAME
from cuttlefish_dask.tuning.registry import Registry
from cuttlefish_dask.tuning.state import TunerState
from cuttlefish_dask.tuning.tokens import Token

T = TypeVar("T")
Item = TypeVar("Item")

#: The pickled tokens most recently observed in this process.
_observed: OrderedDict[str, None] = OrderedDict()
_observed_lock = threading.Lock()
_REMEMBERED = 10_000


class Binding(NamedTuple):
    """A tuner's state in one registry, and where its variants stand in that state."""

    registry: Registry
    features: int
    state: TunerState
    positions: Eligible


class Tuner(Generic[T]):
    """Learns which of several choices earns the most reward.

    A tuner is thread-safe and can be pickled into any task. Only its name and settings travel;
    what it learns stays with each worker and is shared through the model store.

    Parameters
    ----------
    choices
        Any values, or a dict of named ones.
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

    def __init__(
        self,
        choices: Iterable[T] | Mapping[Any, T],
        name: str | None = None,
        policy: str | type[Policy] = "auto",
        seed: int | None = None,
        *,
        dynamic: Dynamic | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text, not {name!r}")
        if name is not None and not 0 < len(name.encode()) <= MAX_NAME:
            raise ValueError(f"a name takes 1 to {MAX_NAME} bytes, not {len(name.encode())}")
        if seed is not None and not isinstance(seed, Integral):
            raise TypeError(f"seed must be a whole number, not {seed!r}")
        if dynamic is not None and not isinstance(dynamic, Dynamic):
            raise TypeError(f"dynamic must be a Dynamic, such as Dynamic(rounds=100): {dynamic!r}")
        self._choices = named(choices)
        self.name = name or f"tuner-{uuid4().hex[:16]}"
        self._label, self._kind = resolve(policy, dynamic is not None)
        self._seed = None if seed is None else int(seed)
        self._dynamic = dynamic
        self._frozen = False
        self._binding: Binding | None = None
        self._features = 0

    def choose(
        self,
        context: Any = None,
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
        binding = self._bind(len(features))
        among = binding.positions if eligible is None else self._positions(binding, eligible)
        token = self._begin(binding.state, among, features, 1.0 if size is None else as_size(size))
        return self._choices[token.variant], token

    def observe(self, token: Token, reward: SupportsFloat | timedelta) -> None:
        """End a round. Larger rewards are better; minus the seconds taken is usual."""
        if type(token) is not Token:
            raise TypeError(f"observe() takes the token that choose() returned, not {token!r}")
        if token._tuner != self.name or token.variant not in self._choices:
            raise ValueError(f"{token!r} belongs to another tuner, not to {self.name!r}")
        if type(reward) is not float or not -MAX_MAGNITUDE <= reward <= MAX_MAGNITUDE:
            reward = as_reward(reward)
        self._end(token, reward, -reward if reward < 0.0 else 0.0)

    @contextmanager
    def timed(
        self,
        context: Any = None,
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
        self.observe(token, token._start - perf_counter())

    def freeze(self, frozen: bool = True) -> None:
        """Stop exploring and learning: always take the best choice known. ``False`` undoes it.

        This holds for this object, and for the tasks that it is put in afterwards.
        """
        self._frozen = bool(frozen)

    def _bind(self, features: int) -> Binding:
        registry, binding = runtime.registry(), self._binding
        if binding and binding[0] is registry and binding[1] == features and not binding[2].retired:
            return binding
        key = Key(self.name, self._label, features)
        state = registry.state(key, self._kind, self._dynamic, self._seed, runtime.task)
        with state.lock:
            positions = state.positions(self._choices)
        binding = self._binding = Binding(registry, features, state, positions)
        return binding

    def _positions(self, binding: Binding, names: Collection[str]) -> Eligible:
        wanted = {names} if isinstance(names, str) else set(map(str, names))
        if not wanted or not wanted <= self._choices.keys():
            raise ValueError(f"eligible must name some of {list(self._choices)}, not {names!r}")
        pairs = zip(self._choices, binding.positions, strict=True)
        return tuple(position for name, position in pairs if name in wanted)

    def _begin(
        self,
        state: TunerState,
        among: Eligible,
        context: Context,
        size: float,
        handicaps: Handicaps | None = None,
    ) -> Token:
        with state.lock:
            if self._frozen or state.frozen or not size:
                policy, position = None, state.best(among, context, size or 1.0, handicaps)
            else:
                policy = state.sole or state.policy()
                if handicaps and isinstance(policy, Auto):
                    position = policy.choose_handicapped(among, context, size, handicaps)
                else:
                    position = policy.choose(among, context, size)
            name, cold = state.names[position], not state.tallies[position].rounds
            token = Token(self.name, name, context, size, cold, state, position, policy)
            state.used = token._start
            if handicaps:
                token._handicap = handicaps[position]
            if policy and policy._on_trial:
                policy._track(position, token)
        return token

    def _end(self, token: Token, reward: float, seconds: float | None) -> None:
        """Learn from a round, and count it unless ``seconds`` is None."""
        state, position, policy = token._state, token._position, token._policy
        if state is None or state.retired or token._copy:
            state, position, policy = self._relocate(token)
        with state.lock:
            if token._used:
                raise ValueError(f"{token!r} has been observed already")
            token._used = True
            if seconds is not None:
                state.count(position, seconds, token._context, token._size)
            if policy:
                reward /= token._handicap
                policy._learn(position, reward, token._context, token._size, token._cold)

    def _relocate(self, token: Token) -> tuple[TunerState, int, Policy | None]:
        """Where the reward goes for a token that has travelled or outlived its state."""
        if token._copy:
            with _observed_lock:
                token._used |= token._copy in _observed
                _observed[token._copy] = None
                if len(_observed) > _REMEMBERED:
                    _observed.popitem(last=False)
        if token._state and token._state.retired != "evicted":
            return token._state, token._position, token._policy
        state = self._bind(len(token._context)).state
        with state.lock:
            learns = token._size and not (self._frozen or state.frozen)
            return state, state.names.index(token.variant), state.policy() if learns else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_binding": None, "_features": 0}

    def __dask_tokenize__(self) -> Any:
        return normalize_token(self.__getstate__())

    def __repr__(self) -> str:
        return f"Tuner({list(self._choices)}, name={self.name!r}, policy={self._label!r})"

    def _repr_html_(self) -> str | None:
        report = runtime.report(self.name, self._label, list(self._choices))
        return report._repr_html_() if report else None
