"""A round of a plain function. Unlike a block's, its arguments are the caller's own.

A wrapper may run a second variant on a block whenever it likes. Here the first one may have been
meant to write into an argument, or may have used it up.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import tee
from typing import Any

import numpy as np

from cuttlefish_dask.process.clock import Stopwatch
from cuttlefish_dask.tuning.tokens import Token

from ..checks.guard import Inputs
from ..checks.verify import VerificationError, Within, difference, same
from ..hints import Hints
from ..rounds import Round
from ..setting import Setting
from .guard import PlainGuard, by_place, differing, each, is_exposed, protected

#: Iterators from these modules have nothing to offer but their items.
_PLAIN_ITERATORS = ("builtins", "itertools", "dask.bag.core")


class PlainRound(Round):
    """Runs a second variant only where the first has left the arguments as they were.

    Attributes
    ----------
    proven
        The round's variant, if it needed no copy and no second run.
    seconds
        What it took.
    """

    guard: PlainGuard
    guard_type = PlainGuard

    def __init__(self, setting: Setting, hints: Hints, inputs: Inputs) -> None:
        super().__init__(setting, hints, inputs, None)
        self.proven: str | None = None
        self.seconds = 0.0
        self._values = [*inputs[0], *inputs[1].values()]
        spent = [
            v for v in self._values if hasattr(type(v), "__next__") or hasattr(type(v), "read")
        ]
        #: Each run gets all their items. Other iterators and open files allow only one run.
        self._iterators: dict[int, Iterator[Any]] = {
            id(value): value for value in spent if type(value).__module__ in _PLAIN_ITERATORS
        }
        self._streams = [value for value in spent if id(value) not in self._iterators]
        if self._streams and setting.checks.verified_rounds:
            raise TypeError(
                f"verify runs a call twice, but a {type(self._streams[0]).__name__} can be read "
                "only once; pass its contents or its path"
            )
        self._given = inputs
        self._results: list[object] = []

    def _choose(self) -> Token:
        token = super()._choose()
        # Where the reference is not eligible, one variant takes its place in every way.
        self.fallbacks = list(dict.fromkeys([self.fallbacks[0], self.reference]))
        return token

    def _inputs_for(self, name: str, verifying: bool = False) -> Inputs:
        is_standard = name == self.fallbacks[0]
        self._given = self.inputs if is_standard else super()._inputs_for(name, verifying)
        return self._given

    def _has_stand_in(self, name: str) -> bool:
        if self._streams or name == self.reference:
            return False
        given, own = by_place(self._given), by_place(self.inputs)
        return not any(at in own and given[at] is own[at] for at in self.guard.ways.outputs)

    def _vouched(self, token: Token, result: object) -> bool:
        is_final = not self._has_stand_in(token.variant) or any(map(is_exposed, self._values))
        return (is_final and not self.guard.written) or super()._vouched(token, result)

    def _invoke(self, name: str, inputs: Inputs) -> object:
        # What the variant wrote into a copy is held against what the reference writes.
        is_judging = bool(self._results and self.guard.written)
        before = each(protected, inputs) if is_judging else None
        result = super()._invoke(name, each(self._split, inputs) if self._iterators else inputs)
        if before:
            self.guard.ways.outputs |= differing(before, inputs)
        self._results.append(result)
        return result

    def _split(self, value: object) -> object:
        if id(value) not in self._iterators:
            return value
        self._iterators[id(value)], ours = tee(self._iterators[id(value)])
        return ours

    def _checked(
        self, token: Token, watch: Stopwatch, result: object, inputs: Inputs, verifying: bool
    ) -> object:
        name, guard = token.variant, self.guard
        result = super()._checked(token, watch, result, inputs, verifying)
        if len(self._results) > 1:
            if others := guard.written - guard.ways.outputs:
                guard.ways.scribbled.setdefault(name, set()).update(others)
            if verifying:
                self._verify_outputs(name, inputs)
            return self._results[-1]
        if inputs is not self.inputs:
            return self._delivered(result, inputs)
        self.seconds = watch.seconds
        self.proven = None if self._iterators or self._streams else name
        return result

    def _verify_outputs(self, name: str, copies: Inputs) -> None:
        given, own, agree = by_place(copies), by_place(self.inputs), self.setting.checks.same
        for at in differing(self.inputs, copies):
            if not (agree if isinstance(agree, Within) else same)(own[at], given[at]):
                raise VerificationError(
                    f"variant {name!r} of {self.setting.tuner.name!r} leaves argument {at!r} "
                    f"unlike the reference: {difference(own[at], given[at])}"
                )

    def _delivered(self, result: object, copies: Inputs) -> object:
        """Make it as if the variant had run on the caller's own arguments."""
        given, own, outputs = by_place(copies), by_place(self.inputs), self.guard.ways.outputs
        for at in self.guard.written & outputs:
            np.copyto(own[at], given[at])
        kept = given.keys() - (self.guard.written - outputs)
        originals = {id(given[at]): own[at] for at in kept}
        if type(result) is tuple:
            return tuple(originals.get(id(item), item) for item in result)
        return originals.get(id(result), result)
