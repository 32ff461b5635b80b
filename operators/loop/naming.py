"""Names for tuners, derived from what an operator computes so that a second run starts warm."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cuttlefish_dask.tuning.grids.grid import Grid

DEPTH = 6
#: Sizes that round to this or less are all alike.
SMALL = 4
#: A container of so many items may be a size for each axis. A longer one counts by its length.
FEW = 5


def stable_name(prefix: str, *parts: object) -> str:
    """``prefix`` and a digest that is the same in every process.

    Functions count by their code, not by where it stands, so running a notebook's cell again
    keeps the name. Two things that share a name share only what is learned, never a result.
    """
    digest = hashlib.sha256(_describe(parts, DEPTH).encode(errors="replace")).hexdigest()
    return f"{prefix[:48]}-{digest[:8]}"


def title_of(name: str) -> str:
    """What the report calls the tuner of a ``stable_name``.

    >>> title_of(stable_name("median-5x5-uint16", 1))
    'median 5x5 uint16'
    """
    return name.rpartition("-")[0].replace("-", " ")


def size_class(arguments: Mapping[int | str, object]) -> str:
    """The sizes among arguments, each to the nearest power of two. Empty if all are small.

    >>> size_class({1: np.ones((31, 3)), "mode": "wrap", "sigma": 9.5, "order": 2})
    '#1=32x4, sigma=8'
    """
    sizes = {f"#{at}" if isinstance(at, int) else at: _sizes(v, 2) for at, v in arguments.items()}
    text = ", ".join(
        f"{key}={'x'.join(f'{n:g}' for n in found)}"
        for key, found in sorted(sizes.items())
        if any(n > SMALL for n in found)
    )
    return text if len(text) <= 100 else stable_name(text, text)


def bound_alike(variants: Iterable[object]) -> dict[int | str, object]:
    """The keywords that all variants, as partials, hold in one size. These arrive whole too."""
    first, *rest = (v.keywords if isinstance(v, partial) else {} for v in variants)
    return {
        key: value
        for key, value in first.items()
        if all(key in other and _sizes(other[key], 2) == _sizes(value, 2) for other in rest)
    }


def _sizes(value: Any, depth: int) -> list[float]:
    if isinstance(value, np.generic):
        value = value.item() if value.dtype.kind in "iuf" else None
    if isinstance(value, int | float):
        number = min(abs(value), 2**64)
        return [2.0 ** round(math.log2(number)) if number > SMALL else SMALL]
    if isinstance(shape := getattr(value, "shape", None), tuple):
        if isinstance(value, np.ndarray) and not shape:
            return _sizes(value.item(), 0)
        return [n for length in shape for n in _sizes(length, 0)]
    if isinstance(value, str | bytes) or not isinstance(value, Collection):
        return []
    if len(value) > FEW or not depth or not isinstance(value, list | tuple | dict):
        return _sizes(len(value), 0)
    items = value.values() if isinstance(value, dict) else value
    return [n for item in items for n in _sizes(item, depth - 1)]


def _describe(value: object, depth: int) -> str:
    def each(*values: object) -> list[str]:
        return [_describe(item, depth - 1) for item in values]

    kind = type(value).__qualname__
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        return repr(value)
    if depth < 0:
        return kind
    if isinstance(value, FunctionType):
        captured = []
        for cell in value.__closure__ or ():
            # Lists, dicts and sets in a closure tend to be logs and caches, which keep changing.
            with suppress(ValueError):
                if not isinstance(cell.cell_contents, list | dict | set):
                    captured.append(cell.cell_contents)
        return f"{value.__name__}{each(value.__code__, value.__defaults__, *captured)}"
    if isinstance(value, CodeType):
        return f"{value.co_code.hex()}{value.co_names}{each(*value.co_consts)}"
    if isinstance(value, Grid):
        # By its code: a search does not go back to the settings that an edit has made faster.
        return value.space.digest + _describe(value.function, DEPTH - 1)
    if isinstance(value, partial):
        return str(each(value.func, value.args, value.keywords))
    if isinstance(value, tuple | list):
        return str(each(*islice(value, 256)))
    if isinstance(value, set | frozenset):
        return str(sorted(each(*value)))
    if isinstance(value, dict):
        return str(each(*list(value.items())[:256]))
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}"
    if isinstance(value, np.dtype):
        return str(value)
    if isinstance(value, ModuleType) or (callable(value) and hasattr(value, "__name__")):
        return str(value.__name__)
    if callable(value) or hasattr(value, "variants"):
        return f"{kind}{each(getattr(value, '__dict__', None))}"
    text = repr(value) if type(value).__module__ in ("builtins", "re", "datetime") else ""
    return kind if " at 0x" in text or not text else text
