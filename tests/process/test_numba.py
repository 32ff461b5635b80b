"""Numba with its JIT off, or with a cache that is of no use."""

import pytest

from tests.process.test_process import run

pytest.importorskip("numba")

#: It prints the variants that ran when each of the compiled ones was pinned.
OPERATORS = """
import numpy as np, cuttlefish_dask as cf
from scipy import ndimage
from tests.helpers import details, rounds
x, w = np.arange(144.0).reshape(12, 12) % 7, np.arange(9.0).reshape(3, 3)
for result, expected in [
    (cf.convolve(x, w, variant="simd"), ndimage.convolve(x, w)),
    (cf.ndfilters.median_filter(x, 3, variant="simd"), ndimage.median_filter(x, 3)),
    (cf.ndfilters.median_filter(x, 3, variant="histogram"), ndimage.median_filter(x, 3)),
]:
    assert np.array_equal(result.compute(scheduler="sync"), expected)
print(*sorted(rounds()), "JIT is off" in details())
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
LOOP = """
import pathlib, resource
from cuttlefish_dask.process.compiling import compiled

def twice(x):
    return 2 * x

cache = pathlib.Path("cache")
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
assert compiled(twice)(1) == 2
for pattern in "*.nbi", "*.nbc":
    for full in True, False:
        file = min(cache.rglob(pattern))
        file.write_bytes(b"damaged")
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]) if full else limits)
        loop = compiled(twice)
        assert (loop(2), loop(0.25)) == (4, 0.5)
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (file.read_bytes() == b"damaged") == full

# Files in the place of folders stop root too, which permissions would not.
folder = file.parent
loop = compiled(twice)
folder.rename(cache / "moved")
for blocked in folder, pathlib.Path("__pycache__"), pathlib.Path("home"):
    blocked.touch()
assert loop(3) == compiled(twice)(3) == 6
"""


@pytest.mark.parametrize("by_file", [False, True])
def test_with_the_jit_off_the_reference_runs(tmp_path, by_file):
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1")
    move = f"import os, tests.helpers; os.chdir({str(tmp_path)!r})\n"
    output = run(move + OPERATORS) if by_file else run(OPERATORS, NUMBA_DISABLE_JIT="1")
    assert output.split() == ["direct", "True"]


def test_a_full_disk_costs_no_variant(tmp_path):
    pytest.importorskip("resource")
    output = run(FULL_DISK + OPERATORS, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    assert output.split() == ["histogram", "simd", "False"]


def test_a_cache_is_rebuilt_if_damaged_and_done_without_if_it_cannot_be_written(tmp_path):
    pytest.importorskip("resource")
    script = tmp_path / "loop.py"
    script.write_text(LOOP)
    run(
        f"""
        import os, runpy, cuttlefish_dask
        os.chdir({str(tmp_path)!r})
        runpy.run_path({str(script)!r}, run_name="__main__")
        """,
        NUMBA_CACHE_DIR=str(tmp_path / "cache"),
        XDG_CACHE_HOME=str(tmp_path / "home"),
    )
