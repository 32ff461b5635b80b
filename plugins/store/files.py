"""Saved state in a local file, which is replaced atomically, or at a URL that fsspec knows."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

import fsspec

from cuttlefish_dask.tuning.limits import MAX_FILE_BYTES

from . import saved
from .saved import Saved

Place = str | os.PathLike[str]


def as_text(path: Place) -> str:
    """A URL, or the path of a local file."""
    text = str(path) if "://" in str(path) else os.fspath(path)
    if "://" not in text and re.match(r"\w{2,}:/", text):
        raise ValueError(f"{text!r} looks like a URL that pathlib has changed; pass it as text")
    return text.removeprefix("file://")


def _open(path: str) -> BinaryIO:
    file: BinaryIO = (
        fsspec.open(path).open() if "://" in path else Path(path).expanduser().open("rb")
    )
    return file


def _content(path: str) -> bytes:
    with _open(path) as file:
        return file.read(MAX_FILE_BYTES + 1)


def _parsed(path: str, data: bytes) -> Saved:
    try:
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        return saved.loads(data)
    except ValueError as error:
        raise ValueError(f"{path!r} is not a usable saved state: {error}") from None


def read(path: Place) -> Saved:
    return _parsed(as_text(path), _content(as_text(path)))


def write(path: Place, change: Callable[[Saved], Saved]) -> None:
    """Replace what a file holds, but never a file that is something else than a sound state."""
    path = as_text(path)
    local = None if "://" in path else Path(path).expanduser().resolve()
    if local and local.exists() and not local.is_file():
        raise ValueError(f"{path!r} is not a file")
    try:
        data = _content(path)
    except FileNotFoundError:
        data = b""
    try:
        old = _parsed(path, data) if data else {}
    except ValueError as error:
        raise ValueError(f"{error}. It was left as it is; move it or save elsewhere") from None
    content = saved.dumps(change(old)).encode()
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"the state is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    if local:
        _replace(local, content)
    else:
        with fsspec.open(path, "wb") as file:
            file.write(content)


def _replace(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".cuttlefish-{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
