"""Dask operators that pick their fastest implementation while the job runs."""

from importlib import import_module
from pathlib import Path
from typing import Any

# In a checkout, plugins/ and operators/ stand beside this package rather than inside it.
_checkout = Path(__file__).parent.parent
if (_checkout / "setup.cfg").is_file() and (_checkout / "operators").is_dir():
    __path__.append(str(_checkout))

# Loaded on first use, so that a worker that convolves never pays for importing dataframes.
_LAZY = {
    "Operator": "operators.operator",
    "adaptive_map_blocks": "operators.blocks",
    "adaptive_map_partitions": "operators.partitions",
    "Convolution": "operators.convolution",
    "convolve": "operators.convolution",
    "convolve_bank": "operators.convolution",
    "correlate": "operators.convolution",
    "merge": "operators.join",
}


def __getattr__(name: str) -> Any:
    if name == "regex":
        return import_module(f"{__name__}.operators.regex")
    if name in _LAZY:
        return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
