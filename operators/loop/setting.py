"""What all rounds of one call share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cuttlefish_dask.process.clock import Stopwatch
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.spec import Spec

from .checks.forms import in_memory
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
    #: Lines for the report, by their subject.
    notes: Mapping[str, str]
    checks: Checks
    #: The name under which the variants' cost factors are kept, if they are.
    family: str | None

    def invoke(self, variant: str, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> object:
        result = self.operator.variants[variant](*args, **kwargs)
        in_memory(result, repr(variant))
        return self.checks.finish(result) if self.checks.finish else result

    def stopwatch(self, session: Session, variant: str) -> Stopwatch:
        owner = self.tuner.name, variant
        return Stopwatch(session.neighbours, self.operator.only_computes, owner)
