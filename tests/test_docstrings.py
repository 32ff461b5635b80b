"""Examples in docstrings are right. pytest itself would import the subpackages by wrong names."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import cuttlefish_dask as cf

ROOT = Path(__file__).parent.parent
PACKAGES = {
    "cuttlefish_dask": "cuttlefish_dask",
    "plugins": "cuttlefish_dask.plugins",
    "operators": "cuttlefish_dask.operators",
}
MODULES = [
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts])
    for folder, package in PACKAGES.items()
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    result = doctest.testmod(import_module(name), optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted
    assert not result.failed


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (cf, cf.ndfilters, cf.ndmeasure, cf.ndmorph, cf.regex)
    for name in dir(module)
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_help_has_an_example_and_every_parameter(name):
    public, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert ">>> " in text
    if not (inspect.isclass(public) and issubclass(public, Exception)):
        section = re.split(r"\n\n\w+\n---", text.partition("Parameters\n---")[2])[0]
        listed = re.findall(r"\w+", " ".join(re.findall(r"^[\w*].*", section, re.M)))
        assert set(inspect.signature(public).parameters) <= set(listed)
