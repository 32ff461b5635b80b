import ast
import configparser
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import cuttlefish_dask as cf

ROOT = Path(__file__).parent.parent
TOPS = ("cuttlefish_dask", "plugins", "operators")
#: A layer imports only from the lines above its own. Layers on one line do not know each other.
LAYERS = [
    ["cuttlefish_dask/statistics", "cuttlefish_dask/process"],
    ["cuttlefish_dask/policies"],
    ["cuttlefish_dask/tuning"],
    ["cuttlefish_dask/reporting"],
    ["plugins/store"],
    ["plugins"],
    ["operators/loop"],
    ["operators/arrays", "operators/frames"],
    ["operators/stencil", "operators/chains"],
    [
        "operators/convolution",
        "operators/rank",
        "operators/objects",
        "operators/regex",
        "operators/join",
    ],
    ["operators/filters"],
    ["operators"],
    ["cuttlefish_dask"],
]
HEIGHT = {Path(layer): height for height, line in enumerate(LAYERS) for layer in line}
TREES = {
    path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8"))
    for top in TOPS
    for path in (ROOT / top).rglob("*.py")
}
FOLDERS = sorted({path.parent for path in TREES})


def dotted(folder):
    return ".".join(dict.fromkeys(("cuttlefish_dask", *folder.parts)))


MODULES = {f"{dotted(p.parent)}.{p.stem}".removesuffix(".__init__"): p for p in TREES}


def imports(path):
    """The full name of everything that a module imports, and whether it was written relatively."""
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [dotted(path.parent).rsplit(".", node.level - 1)[0]] if node.level else []
            module = ".".join(filter(None, [*base, node.module]))
            yield from ((f"{module}.{alias.name}", bool(node.level)) for alias in node.names)


EDGES = [
    (path, target, relative)
    for path in TREES
    for name, relative in imports(path)
    if (target := MODULES.get(name) or MODULES.get(name.rpartition(".")[0]))
]


def layer(path):
    return next(folder for folder in path.parents if folder in HEIGHT)


def test_layers_import_one_way():
    between = {(layer(a), layer(b)) for a, b, _ in EDGES if layer(a) != layer(b)}
    assert {pair[0] for pair in between} | {pair[1] for pair in between} == set(HEIGHT)
    assert [(a, b) for a, b in between if HEIGHT[a] <= HEIGHT[b]] == []


def test_the_folders_of_an_operator_form_no_cycle():
    needs = defaultdict(set)
    for a, b, _ in EDGES:
        # The modules at an operator's top count one by one, as they stand above and below folders.
        one, other = (p if p.parent == layer(p) else p.parent for p in (a, b))
        if one != other and a.parts[0] == "operators":
            needs[one].add(other)
    assert list(TopologicalSorter(needs).static_order())


def test_the_modules_of_tuning_form_no_cycle():
    needs = defaultdict(set)
    for a, b, _ in EDGES:
        if layer(a).name == "tuning":
            needs[a].add(b)
    assert list(TopologicalSorter(needs).static_order())


def test_statistics_and_policies_know_nothing_of_dask():
    low = [path for path in TREES if layer(path).name in ("statistics", "policies")]
    libraries = {name.partition(".")[0] for path in low for name, _ in imports(path)}
    assert "numpy" in libraries
    assert not libraries & {"dask", "distributed"}


def test_a_variant_knows_nothing_of_tuners():
    used = {b for a, b, _ in EDGES if a.parent.name == "variants" and layer(a) != layer(b)}
    allowed = {"operator", "types", "memory", "results", "tiles", "variant", "windows"}
    assert {path.stem for path in used if HEIGHT[layer(path)]} <= allowed


def test_editors_can_follow_imports_in_a_checkout():
    """There, plugins/ and operators/ can be reached only by relative imports."""
    outside = [e for e in EDGES if "cuttlefish_dask" not in (e[0].parts[0], e[1].parts[0])]
    assert outside
    assert [(a, b) for a, b, relative in outside if not relative] == []


@pytest.mark.parametrize("folder", FOLDERS, ids=str)
def test_a_folder_is_small_described_and_installed(folder):
    assert sum(path.parent == folder and path.stem != "__init__" for path in TREES) <= 12
    assert ast.get_docstring(TREES[folder / "__init__.py"])
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert dotted(folder) in setup["options"]["packages"].split()


@pytest.mark.parametrize("operator", ["convolution", "rank", "objects", "regex", "join"])
def test_operators_have_one_shape(operator):
    parts = ("variants/table.py", "exactness/__init__.py")
    assert {Path("operators", operator, part) for part in parts} <= TREES.keys()


def test_nothing_reads_the_call_stack():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert not used & {"_getframe", "_current_frames", "currentframe", "f_back", "f_locals"}


def test_completion_shows_only_public_names():
    assert dir(cf) == cf.__all__
    functions = ["contains", "count", "extract", "findall", "fullmatch", "match", "replace"]
    assert dir(cf.regex) == functions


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


@pytest.mark.parametrize("name", [*cf.ndfilters.__all__, *cf.ndmorph.__all__])
def test_every_filter_lists_its_variants(name):
    assert cf.variants(name)[0] == "direct"
