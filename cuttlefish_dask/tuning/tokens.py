"""The receipt for one round."""

from __future__ import annotations

from time import perf_counter
from typing import Any
from uuid import uuid4

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.state import TunerState


class Token:
    """What ``observe`` needs to know of a choice. Hand it back once; it can be pickled."""

    __slots__ = (
        "__weakref__",
        "_cold",
        "_context",
        "_copy",
        "_handicap",
        "_policy",
        "_position",
        "_size",
        "_start",
        "_state",
        "_tuner",
        "_used",
        "variant",
    )

    def __init__(
        self,
        tuner: str,
        variant: str,
        context: Context,
        size: float,
        cold: bool,
        state: TunerState | None = None,
        position: int = 0,
        policy: Policy | None = None,
    ) -> None:
        #: The name of the variant that was chosen.
        self.variant = variant
        self._tuner, self._context, self._size = tuner, context, size
        self._cold, self._used = cold, False
        #: The policy learns the reward over this.
        self._handicap = 1.0
        self._state, self._position, self._policy = state, position, policy
        #: Shared by a token and its pickled copies, so that a process accepts only one of them.
        self._copy = ""
        self._start = perf_counter()

    def __reduce__(self) -> tuple[Any, ...]:
        self._copy = self._copy or uuid4().hex
        arguments = self._tuner, self.variant, self._context, self._size, self._cold
        return Token, arguments, (None, {"_copy": self._copy, "_used": self._used})

    def __repr__(self) -> str:
        return f"<Token of {self._tuner!r} for {self.variant!r}>"
