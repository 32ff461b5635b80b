"""The package as pip installs it, into a folder of its own, with the dependencies that are here."""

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


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    checkout = tmp_path_factory.mktemp("checkout")
    for name in SOURCE:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, checkout / name, ignore=shutil.ignore_patterns("__pyc*"))
        else:
            shutil.copy(ROOT / name, checkout / name)
    git = "git", "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Source"]):
        run(*git, *arguments)
    return checkout


@pytest.fixture(scope="module")
def site(checkout, tmp_path_factory):
    """Built once, by the longest way: from a git URL to a wheel, and from that to a folder."""
    wheels, site = tmp_path_factory.mktemp("wheels"), tmp_path_factory.mktemp("site")
    pip = sys.executable, "-m", "pip", "--disable-pip-version-check"
    run(*pip, "wheel", "--no-deps", "--wheel-dir", wheels, f"git+{checkout.as_uri()}")
    (wheel,) = wheels.glob("*.whl")
    run(*pip, "install", "--no-deps", "--no-compile", "--target", site, wheel)
    return site


def imported_from(site, cwd):
    # -S keeps an editable install of this project out of sight.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    output = run(
        sys.executable, "-S", "-c", PROGRAM, cwd=cwd, env={**os.environ, "PYTHONPATH": path}
    )
    return Path(output.strip()).parent.parent


def test_a_wheel_from_a_git_url_runs_outside_the_checkout(site, tmp_path):
    assert imported_from(site, tmp_path) == site


def test_a_plain_install_runs_inside_the_checkout(site, checkout):
    assert imported_from(site, checkout) == checkout
