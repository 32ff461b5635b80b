"""Which optional libraries this process has."""

from __future__ import annotations

from functools import cache
from importlib.util import find_spec


@cache
def is_installed(module: str | None) -> bool:
    """Whether a module could be imported, without importing it. None stands for needing none."""
    return module is None or find_spec(module) is not None
