"""Keep a measured partition on disk, so that it is neither computed again nor held in memory."""

from __future__ import annotations

import os
import pickle
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import dask
from distributed import get_worker


class Parked:
    """A value in a temporary file, which lasts as long as this object.

    Pickling sends the content, so the value can follow its task to another machine.
    """

    def __init__(self, content: bytes) -> None:
        handle, name = tempfile.mkstemp(prefix="cuttlefish-merge-", dir=_directory())
        self.path = Path(name)
        weakref.finalize(self, _remove, self.path, os.getpid())
        with open(handle, "wb") as file:
            file.write(content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parked, (self.path.read_bytes(),)


def park(value: Any) -> Parked:
    return Parked(cloudpickle.dumps(value))


def unpark(value: Any) -> Any:
    if not isinstance(value, Parked):
        return value
    with value.path.open("rb") as file:
        return pickle.load(file)


def _directory() -> str | None:
    try:
        return str(get_worker().local_directory)
    except ValueError:
        directory: str | None = dask.config.get("temporary-directory", None)
        if directory:
            os.makedirs(directory, exist_ok=True)
        return directory


def _remove(path: Path, owner: int) -> None:
    # A forked process inherits the finalizer but does not own the file.
    if os.getpid() == owner:
        with suppress(OSError):
            path.unlink()
