"""Settings of the join, from ``dask.config`` under ``cuttlefish.merge``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_bytes

DEFAULTS: dict[str, Any] = {
    "memory-share": 0.05,
    "broadcast-limit": "512 MiB",
    "small": "32 MiB",
    "sieve": True,
    "spread": True,
}


@dataclass(frozen=True)
class Settings:
    memory_share: float
    broadcast_limit: int
    small: int
    sieve: bool
    spread: bool

    @classmethod
    def current(cls) -> Settings:
        share = _get("memory-share")
        if not isinstance(share, int | float) or not 0 <= share <= 1:
            raise ValueError(f"cuttlefish.merge.memory-share must be from 0 to 1, not {share!r}")
        return cls(share, _size("broadcast-limit"), _size("small"), _get("sieve"), _get("spread"))


def _get(name: str) -> Any:
    return dask.config.get(f"cuttlefish.merge.{name}", DEFAULTS[name])


def _size(name: str) -> int:
    try:
        return parse_bytes(_get(name))
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"cuttlefish.merge.{name} must be a size such as '64 MiB', not {_get(name)!r}"
        ) from error
