"""The ways to install, each into a folder of its own, with the dependencies that are here."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCE = ["setup.cfg", "pyproject.toml", "README.md", "cuttlefish_dask", "plugins", "operators"]
PROGRAM = """
import importlib.util, pathlib, numpy, cuttlefish_dask as cf
if not pathlib.Path("setup.cfg").exists():
    assert not any(map(importlib.util.find_spec, ["plugins", "operators"]))
assert cf.convolve(numpy.ones(4), [1, 1, 1]).sum().compute() == 12
assert cf.variants("regex") and cf.variants("merge")
assert pathlib.Path(cf.__file__).with_name("py.typed").exists()
print(cf.__file__)
"""


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def checkout(tmp_path):
    checkout = tmp_path / "checkout"
    checkout.mkdir()
    for name in SOURCE:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, checkout / name)
    return checkout


def imported_from(source, target, cwd):
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, source)
    # -S keeps an editable install of this project out of sight.
    path = os.pathsep.join([str(target), sysconfig.get_path("purelib")])
    output = run(
        sys.executable, "-S", "-c", PROGRAM, cwd=cwd, env={**os.environ, "PYTHONPATH": path}
    )
    return Path(output.strip()).parent.parent


def test_a_wheel_runs_outside_the_checkout(checkout, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout)
    (wheel,) = tmp_path.glob("*.whl")
    assert imported_from(wheel, tmp_path / "site", tmp_path) == tmp_path / "site"


def test_a_git_url_runs_outside_the_checkout(checkout, tmp_path):
    git = "git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Source"]):
        run(*git, *arguments)
    assert (
        imported_from(f"git+{checkout.as_uri()}", tmp_path / "site", tmp_path) == tmp_path / "site"
    )


def test_a_plain_install_runs_inside_the_checkout(checkout, tmp_path):
    assert imported_from(checkout, tmp_path / "site", checkout) == checkout
