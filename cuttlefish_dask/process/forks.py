"""Staying usable in a forked child, which has its parent's locks but none of its threads."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakSet

T = TypeVar("T")

_locks: WeakSet[Lock] = WeakSet()
_inherited: set[str] = set()


def in_child(function: Callable[[], None]) -> Callable[[], None]:
    """Have a function called in the child after every fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=function)
    return function


class Lock:
    """A reentrant lock that is free again in a forked child."""

    def __init__(self) -> None:
        self.renew()
        _locks.add(self)

    def renew(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *exception: object) -> None:
        self._lock.release()


class lazy(Generic[T]):
    """``functools.cached_property`` without the lock that it has before Python 3.12."""

    def __init__(self, compute: Callable[..., T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type) -> T:
        if instance is None:
            raise AttributeError(self._compute.__name__)
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def inherited(module: str | None) -> bool:
    """Whether a parent had imported the module before it forked this process."""
    return module in _inherited


@in_child
def _after_fork() -> None:
    _inherited.update(sys.modules)
    for lock in _locks:
        lock.renew()
