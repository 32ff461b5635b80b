"""Which variants of the built-in operators are installed."""

from __future__ import annotations

from importlib import import_module

_PACKAGES = {
    "convolve": "convolution",
    "correlate": "convolution",
    "convolve_bank": "convolution",
    "rank": "rank",
    "regex": "regex",
    "merge": "join",
}


def variants(operator: str) -> list[str]:
    """Names of the variants that this process has for "convolve", "rank", "regex" or "merge"."""
    if operator not in _PACKAGES:
        raise ValueError(f"unknown operator {operator!r}; choose from {list(_PACKAGES)}")
    table = import_module(f".{_PACKAGES[operator]}.variants.table", __package__)
    return list(table.installed_variants())
