import ast
import subprocess
import sys
from pathlib import Path

import pytest

import cuttlefish_dask as cf

ROOT = Path(__file__).parent.parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("pattern", "forbidden"),
    [
        ("cuttlefish_dask/**/[!_]*.py", ("cuttlefish_dask.plugins", "cuttlefish_dask.operators")),
        ("cuttlefish_dask/policies/*.py", ("dask", "distributed")),
        ("plugins/*.py", ("cuttlefish_dask.operators",)),
    ],
)
def test_imports_run_one_way(pattern, forbidden):
    found = [(path.name, name) for path in ROOT.glob(pattern) for name in imports(path)]
    assert found
    assert [pair for pair in found if pair[1].startswith(forbidden)] == []


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in cf.__all__:
        assert getattr(cf, name).__doc__
        assert f"cf.{name}" in manual


def test_importing_is_light_and_changes_no_setting():
    program = """
import copy, os, sys, dask, distributed
before = copy.deepcopy(dask.config.config), dict(os.environ)
import cuttlefish_dask
assert (dask.config.config, dict(os.environ)) == before
print(sorted({"dask.dataframe", "cv2", "polars", "numba", "matplotlib"} & sys.modules.keys()))
"""
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert output.stdout.strip() == "[]", output.stderr


def test_an_unknown_operator_has_no_variants():
    with pytest.raises(ValueError, match="convolve"):
        cf.variants("sort")
