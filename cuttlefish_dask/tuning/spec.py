"""What a tuner is, as against what it has learned. Only this travels in a task."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable
from functools import partial
from itertools import islice
from numbers import Integral
from typing import NamedTuple
from uuid import uuid4

from dask.tokenize import normalize_token

from cuttlefish_dask.policies import Policy, resolve
from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.process.forks import Lock
from cuttlefish_dask.statistics.records import Key
from cuttlefish_dask.tuning.agents import Recipe
from cuttlefish_dask.tuning.grids.grid import Grid
from cuttlefish_dask.tuning.grids.lineup import Lineup
from cuttlefish_dask.tuning.limits import MAX_NAME, MAX_SETTINGS, MAX_VARIANTS
from cuttlefish_dask.tuning.messages import FACTORS
from cuttlefish_dask.tuning.registry import Registry
from cuttlefish_dask.tuning.runtime import Runtime
from cuttlefish_dask.tuning.state import TunerState
from cuttlefish_dask.tuning.tokens import Token

#: The pickled tokens most recently observed in this process.
_observed: OrderedDict[str, None] = OrderedDict()
_observed_lock = Lock()
_REMEMBERED = 10_000


class Binding(NamedTuple):
    """A tuner's state in one registry, and where its variants stand in that state."""

    registry: Registry
    features: int
    state: TunerState
    positions: Eligible
    #: For a grid, of which only the reference has a position from the start.
    lineup: Lineup | None


class Spec:
    """A tuner's name, variants and settings, as ``Tuner`` takes them. Thread-safe."""

    def __init__(
        self,
        variants: Iterable[str],
        name: str | None,
        policy: str | type[Policy],
        seed: int | None,
        dynamic: Dynamic | None,
        runtime: Runtime,
        title: str | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text, not {name!r}")
        if name is not None and not 0 < len(name.encode()) <= MAX_NAME:
            raise ValueError(f"a name takes 1 to {MAX_NAME} bytes, not {len(name.encode())}")
        if seed is not None and not isinstance(seed, Integral):
            raise TypeError(f"seed must be a whole number, not {seed!r}")
        if dynamic is not None and not isinstance(dynamic, Dynamic):
            raise TypeError(f"dynamic must be a Dynamic, such as Dynamic(rounds=100): {dynamic!r}")
        self.space = variants.space if isinstance(variants, Grid) else None
        #: Of a grid, only the reference.
        self.variants = tuple(islice(variants, 1) if self.space else variants)
        self.name = name or f"tuner-{uuid4().hex[:16]}"
        if name is None:
            of = [axis.key for axis in self.space.axes] if self.space else self.variants
            title = f"tuner of {', '.join(of[:3])}{', ...' * (len(of) > 3)}"
        #: What the report calls the tuner, where the name is none that a person chose.
        self._title = title
        self.label, self.kind = resolve(policy, dynamic is not None)
        self.dynamic, self._seed = dynamic, None if seed is None else int(seed)
        self._runtime = runtime
        self._binding: Binding | None = None
        runtime.prepare()
        if dynamic and dynamic.partition:
            runtime.watch_tasks()

    def bind(self, features: int) -> Binding:
        """The state for the calling thread."""
        registry, binding = self._runtime.registry(), self._binding
        if binding and binding[0] is registry and binding[1] == features and not binding[2].retired:
            return binding
        recipe = Recipe(self.kind, self.dynamic, self._seed, self._runtime.task)
        state = registry.state(Key(self.name, self.label, features), recipe)
        space = self.space
        lineup = state.memory(space.digest, partial(Lineup, space, state)) if space else None
        positions = state.positions(self.variants, MAX_SETTINGS if space else MAX_VARIANTS)
        binding = self._binding = Binding(registry, features, state, positions, lineup)
        state.note("reference", {"": self.variants[0]})
        if self._title:
            state.note("title", {"": self._title})
        return binding

    def factors(self, registry: Registry, family: str) -> TunerState:
        """The cost factors of a family, which are shared and saved as any tuner's state is."""
        recipe = Recipe(self.kind, None, None, self._runtime.task)
        return registry.state(Key(family, FACTORS, 0), recipe)

    def state_of(self, token: Token, frozen: bool = False) -> TunerState:
        """Where the reward goes, also for a token that has travelled or outlived its state."""
        if token.copy:
            with _observed_lock:
                token.used |= token.copy in _observed
                _observed[token.copy] = None
                if len(_observed) > _REMEMBERED:
                    _observed.popitem(last=False)
        state = token.state
        if not isinstance(state, TunerState) or state.retired == "evicted":
            state = self.bind(len(token.context)).state
            state.adopt(token, frozen)
        return state

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_binding": None}

    def __dask_tokenize__(self) -> object:
        return normalize_token(self.__getstate__())
