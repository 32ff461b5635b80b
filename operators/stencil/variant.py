"""What the engine needs to know about one way to run a filter."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..arrays.types import DType


@dataclass(frozen=True)
class Variant:
    """Each family of filters says what the first three take, and may add fields."""

    run: Callable[..., Any]
    #: Rough nanoseconds for each position.
    cost: Callable[..., float]
    #: Why the variant cannot serve, if it cannot.
    refusal: Callable[..., str | None] = lambda *_: None
    #: An optional module that it needs.
    needs: str | None = None
    #: Seconds of importing and compiling that this process still owes, for data of this dtype.
    startup: Callable[[DType], float] = lambda dtype: 0.0


def importing(module: str, seconds: float = 0.08) -> Callable[[DType], float]:
    """The ``startup`` of a variant that only has to import a module."""
    return lambda dtype: seconds * (module not in sys.modules)
