"""The callable that ``autotune`` makes: each call is a round."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

from cuttlefish_dask.tuning.grids.grid import Grid
from cuttlefish_dask.tuning.inputs import SIZED
from cuttlefish_dask.tuning.ledger import keep

from ....plugins import control, internals
from ..call import TunedCall
from ..hints import Hints
from ..job import Job
from ..naming import stable_name
from ..operator import Operator, functions_of, gives, title_of
from ..setting import Setting
from . import arguments
from .rounds import PlainRound
from .streak import Streak


class _Calls(Job):
    """A worker may import the function rather than unpickle it, and must still share its faults.

    There the model store tells one job from the next. Elsewhere a function's calls are all one.
    """

    code = ""

    def next_round(self, rounds: float | None) -> tuple[str, str]:
        return (self.code, self.code) if internals.current_worker() else super().next_round(None)

    def __reduce__(self) -> tuple[object, ...]:
        return _calls, (self.code,), self.__getstate__()


def _calls(code: str) -> _Calls:
    calls = _Calls.__new__(_Calls)
    calls.code = code
    return calls


@dataclass
class _Kind:
    """Calls with like arguments."""

    setting: Setting
    streak: Streak | None = None


class Tuned:
    """Thread-safe. The ``options`` are those of ``TunedCall``."""

    def __init__(self, operator: Operator, options: Mapping[str, Any]) -> None:
        variants, job = operator.variants, _Calls()
        self._reference = next(iter(variants.values()))
        self.grid = variants if isinstance(variants, Grid) else None
        label = title_of(operator)
        job.code = code = stable_name(label, operator, *functions_of(operator))
        if options.get("name") is None and not operator.name:
            options = {**options, "name": code, "title": label}
        self._call = call = TunedCall(operator, job=job, **options)
        call.setting = replace(call.setting, checks=replace(call.setting.checks, code=code))
        self.name = call.tuner.name
        # With these hints, how cost follows from size is the user's to say.
        self._by_size = not (gives(operator, "size") or gives(operator, "context"))
        # With these, the variants to choose among may differ from each call to the next.
        self._has_streaks = not (gives(operator, "eligible") or operator.against_guesses)
        self._kinds: dict[Hashable, _Kind] = {}

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        if kwargs and self.grid and not kwargs.keys().isdisjoint(self.grid.axes):
            return self._with_settings(self.grid, args, kwargs)
        try:
            data = arguments.data_of(args, kwargs)
            kind = data.is_real and self._kind(
                arguments.likeness(data, args, kwargs, self._by_size)
            )
        except Exception:  # Whatever an argument's own attributes raise.
            data = arguments.NO_DATA
            kind = self._kind(arguments.likeness(data, (), {}, self._by_size))
        if not kind:
            return self._reference(*args, **kwargs)
        setting, inputs, streak = kind.setting, (args, kwargs), kind.streak
        hints = Hints(self.name, setting.operator, args, kwargs, None, data.measure, None)
        if streak and (token := hints.safely("tuning", lambda: streak.begin(hints, inputs), None)):
            return streak.run(token, hints, inputs, data)
        if any(map(arguments.is_lazy, (*args, *kwargs.values()))):
            return self._reference(*args, **kwargs)
        kind.streak, whole = None, PlainRound(setting, hints, inputs)
        result = whole.run()
        if self._has_streaks and (name := whole.proven):
            kind.streak = hints.safely("tuning", lambda: Streak(whole, name, data, result), None)
        return result

    def _with_settings(self, grid: Grid, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if missing := [key for key in grid.axes if key not in kwargs]:
            raise TypeError(
                f"pass none of the settings, or all to run untuned; {missing[0]}= is missing"
            )
        return self._reference(*args, **kwargs)

    def _kind(self, like: arguments.Likeness) -> _Kind:
        if kind := self._kinds.get(like):
            return kind
        setting = self._call.setting
        tuner, checks = copy(setting.tuner), setting.checks
        # The name stays, and with it all that finds a tuner by name.
        tuner.label += SIZED + sizes if (sizes := arguments.describe(like)) else ""
        checks = replace(checks, code=f"{checks.code}{like[2]}")
        return keep(self._kinds, like, _Kind(replace(setting, tuner=tuner, checks=checks)))

    def best(self) -> Any:
        """The leading function, or for a grid the dict of its settings. None before any call.

        It asks the current Client's whole cluster. Where calls of several sizes are tuned apart,
        it is the leader of those that have taken the most time.
        """
        variants = self._call.setting.operator.variants
        return control.best(
            self._call.tuner, variants, self.grid.settings if self.grid else variants.__getitem__
        )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kinds": {}}

    def __repr__(self) -> str:
        return f"<autotuned {self.name!r}>"
