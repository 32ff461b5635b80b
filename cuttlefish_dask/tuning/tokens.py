"""The receipt for one round."""

from __future__ import annotations

from time import perf_counter
from uuid import uuid4

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.statistics.records import Context


class Token:
    """What ``observe`` needs to know of a choice. Hand it back once; it can be pickled.

    Of its attributes, only ``variant``, the name that was chosen, is for users.
    """

    __slots__ = (
        *("__weakref__", "cold", "context", "copy", "policy"),
        *("scouting", "size", "start", "state", "trial", "tuner", "used", "variant"),
    )

    def __init__(
        self,
        tuner: str,
        variant: str,
        context: Context,
        size: float,
        cold: bool,
        state: object = None,
        policy: Policy | None = None,
    ) -> None:
        self.tuner, self.variant, self.context, self.size = tuner, variant, context, size
        #: Whether the round began before any of this variant had ended in this process.
        self.cold, self.used = cold, False
        #: The state that began the round, and the policy if one is to learn from it.
        self.state, self.policy = state, policy
        #: Whether the cluster waits for this round's reward.
        self.scouting = False
        #: If the round is listed as a trial, whether the cluster was told so at once.
        self.trial: bool | None = None
        #: Shared by a token and its pickled copies, so that a process accepts only one of them.
        self.copy = ""
        self.start = perf_counter()

    def __reduce__(self) -> tuple[object, ...]:
        self.copy = self.copy or uuid4().hex
        arguments = self.tuner, self.variant, self.context, self.size, self.cold
        return Token, arguments, (None, {"copy": self.copy, "used": self.used})

    def __repr__(self) -> str:
        return f"<Token of {self.tuner!r} for {self.variant!r}>"
