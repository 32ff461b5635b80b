"""What all rounds of one call share."""

from __future__ import annotations

from dataclasses import dataclass

from cuttlefish_dask.process.clock import Stopwatch
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.spec import Spec

from .checks.guard import Checks
from .job import Job
from .operator import Operator


@dataclass(frozen=True)
class Setting:
    """The fields are described at ``TunedCall``."""

    tuner: Spec
    operator: Operator
    job: Job
    rounds: float | None
    variant: str | None
    note: str | None
    checks: Checks

    def stopwatch(self, session: Session, variant: str) -> Stopwatch:
        owner = self.tuner.name, variant
        return Stopwatch(session.neighbours, self.operator.only_computes, owner)
