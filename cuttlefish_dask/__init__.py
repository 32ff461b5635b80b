"""Dask operators that pick their fastest implementation while the job runs."""

from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING

# In a checkout, plugins/ and operators/ stand beside this package rather than inside it.
_checkout = _Path(__file__).parent.parent
if (_checkout / "setup.cfg").is_file() and (_checkout / "operators").is_dir():
    __path__.append(str(_checkout))

from cuttlefish_dask.operators.catalogue import variants
from cuttlefish_dask.operators.loop.autotune.function import autotune
from cuttlefish_dask.operators.loop.checks.verify import VerificationError
from cuttlefish_dask.operators.loop.operator import Declined, Operator
from cuttlefish_dask.plugins.control import freeze, load, report, reset, save, uninstall
from cuttlefish_dask.plugins.preload import dask_setup as dask_setup
from cuttlefish_dask.plugins.runtime import Tuner
from cuttlefish_dask.plugins.scheduler import CuttlefishPlugin
from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic
from cuttlefish_dask.tuning.grids.grid import grid

__version__ = "0.1.0"
__all__ = [
    "Convolution",
    "CuttlefishPlugin",
    "Declined",
    "Dynamic",
    "Operator",
    "Policy",
    "Tuner",
    "VerificationError",
    "adaptive_map_blocks",
    "adaptive_map_partitions",
    "autotune",
    "convolve",
    "convolve_bank",
    "correlate",
    "freeze",
    "fuse",
    "grid",
    "load",
    "merge",
    "ndfilters",
    "ndmeasure",
    "ndmorph",
    "regex",
    "report",
    "reset",
    "save",
    "uninstall",
    "variants",
]


if _TYPE_CHECKING:
    from cuttlefish_dask import ndfilters, ndmeasure, ndmorph, regex
    from cuttlefish_dask.operators.arrays.blocks import adaptive_map_blocks
    from cuttlefish_dask.operators.chains.fuse import fuse
    from cuttlefish_dask.operators.filters.bank import convolve_bank
    from cuttlefish_dask.operators.filters.convolution import Convolution, convolve, correlate
    from cuttlefish_dask.operators.frames.partitions import adaptive_map_partitions
    from cuttlefish_dask.operators.join.functions import merge
else:
    # Loaded on first use, so that a worker that convolves never pays for importing dataframes.
    _LAZY = {
        "adaptive_map_blocks": "arrays.blocks",
        "adaptive_map_partitions": "frames.partitions",
        "Convolution": "filters.convolution",
        "convolve": "filters.convolution",
        "convolve_bank": "filters.bank",
        "correlate": "filters.convolution",
        "fuse": "chains.fuse",
        "merge": "join.functions",
    }

    def __getattr__(name: str) -> object:
        if name in ("ndfilters", "ndmeasure", "ndmorph", "regex"):
            return _import_module(f"{__name__}.{name}")
        if name in _LAZY:
            return getattr(_import_module(f"{__name__}.operators.{_LAZY[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
