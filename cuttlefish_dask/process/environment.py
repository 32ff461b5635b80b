"""The processor and library versions, on which every timing depends."""

from __future__ import annotations

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

LIBRARIES = (
    "cuttlefish-dask",
    "dask",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "opencv-python",
    "opencv-python-headless",
    "numba",
    "polars",
    "pcre2",
    "regex",
)


@cache
def environment() -> dict[str, str]:
    facts = {"processor": _processor(), "python": platform.python_version()}
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            facts[library] = metadata.version(library)
    return facts


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
