"""The checks on a plain function, which has no ``meta`` and may be meant to work in place."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cuttlefish_dask.tuning.ledger import keep
from cuttlefish_dask.tuning.session import Session

from ..checks.copies import changed, copied
from ..checks.forms import form_of
from ..checks.guard import ON_TRIAL, Checks, Guard, Inputs
from ..hints import Arguments
from . import arguments

#: A larger array is copied only under ``verify``.
MOST_COPIED = 256 * 2**20

#: An argument's position or keyword.
Place = int | str


@dataclass
class Ways:
    """What a function's variants have been seen to do on this worker."""

    #: The arguments that the reference writes into.
    outputs: set[Place] = field(default_factory=set)
    #: For a variant, the other arguments that it writes into.
    scribbled: dict[str, set[Place]] = field(default_factory=dict)
    #: The shape of the reference's result, by the shapes of the arguments.
    shapes: dict[object, tuple[int, ...]] = field(default_factory=dict)


def by_place(inputs: Inputs) -> dict[Place, Any]:
    return dict((*enumerate(inputs[0]), *inputs[1].items()))


def each(function: Callable[[Any], Any], inputs: Inputs) -> Inputs:
    """Apply a function to the arguments. One that is passed twice stays one."""
    distinct = {id(value): value for value in by_place(inputs).values()}
    new = {key: function(value) for key, value in distinct.items()}
    return tuple(new[id(v)] for v in inputs[0]), {k: new[id(v)] for k, v in inputs[1].items()}


def differing(before: Inputs, after: Inputs) -> set[Place]:
    now = by_place(after)
    return {at for at, v in by_place(before).items() if v is not now[at] and changed(v, now[at])}


def is_exposed(value: object) -> bool:
    """Whether a variant could write into it, and it is too dear to copy."""
    if not (isinstance(value, np.ndarray) and value.flags.writeable):
        return False
    return isinstance(value, np.memmap) or value.nbytes > MOST_COPIED


def protected(value: object) -> object:
    is_safe = isinstance(value, np.ndarray) and not value.flags.writeable
    return value if is_safe or is_exposed(value) else copied(value)


class PlainGuard(Guard):
    def __init__(self, checks: Checks, session: Session, inputs: Inputs, vetted: bool) -> None:
        super().__init__(checks, session, inputs, vetted)
        self.ways = session.memory((checks.code, "ways"), Ways)
        #: The arguments whose copies this round's variant wrote into.
        self.written: set[Place] = set()
        self._declared = None if vetted else arguments.declared(*inputs)
        self._shapes = tuple(map(arguments.shape_of, (*inputs[0], *inputs[1].values())))

    def inputs_for(self, name: str, verifying: bool) -> Inputs:
        if verifying:
            return each(copied, self._inputs)
        is_watched = self._writers.rounds[name] < ON_TRIAL or self.ways.scribbled.get(name)
        return each(protected, self._inputs) if is_watched and not self._vetted else self._inputs

    def for_probe(self, sample: Arguments) -> Arguments:
        return sample if self._vetted else each(copied, (sample, {}))[0]

    def wrote(self, name: str, given: Inputs) -> bool:
        if given is not self._inputs:
            self._writers.rounds[name] += 1
            self.written = differing(self._inputs, given)
        return bool(self.written)

    def saw_reference(self, result: object) -> None:
        super().saw_reference(result)
        keep(self.ways.shapes, self._shapes, form_of(result).shape)

    def vouches(self, name: str, result: object, trusted: bool) -> bool:
        """A write into a copy is lost, unless it is known whether the reference makes it too."""
        ways, given = self.ways, by_place(self._inputs)
        if self.written - ways.outputs - ways.scribbled.get(name, set()):
            return False
        if any(type(given[at]) is not np.ndarray for at in self.written & ways.outputs):
            return False
        # Without this, every setting of a product would cost a run of the reference.
        is_as_before = ways.shapes.get(self._shapes) == form_of(result).shape
        return super().vouches(name, result, trusted or is_as_before)
