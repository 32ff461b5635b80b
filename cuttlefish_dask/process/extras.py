"""Which optional libraries this process can use."""

from __future__ import annotations

from functools import cache
from importlib.util import find_spec

from cuttlefish_dask.process import compiling, forks

#: These wait for ever for threads that stayed behind in the parent.
_FORK_UNSAFE = {"polars"}


@cache
def is_installed(module: str | None) -> bool:
    """Whether a module could be imported, without importing it. None stands for needing none."""
    return module is None or find_spec(module) is not None


def obstacle(module: str | None) -> str | None:
    """Why this process cannot use a module, if it cannot."""
    if not is_installed(module):
        return "not installed"
    if module in _FORK_UNSAFE and forks.inherited(module):
        return "it would hang in a forked process"
    if module == "numba" and compiling.jit_is_off():
        return "Numba's JIT is off"
    return None
