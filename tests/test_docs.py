"""The manual's examples and the notebooks run as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from cuttlefish_dask.plugins.store import saved

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    program = "\n".join(blocks(page, "python"))
    for extra in re.findall(r"^import (xarray|zarr)", program, re.M):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    if "Client(" in program:  # It may leave its cluster open.
        subprocess.run([sys.executable, "-c", program], check=True)
    else:
        exec(compile(program, page.name, "exec"), {"__name__": "__main__"})


def test_the_example_of_a_saved_state_loads():
    (example,) = blocks(ROOT / "docs" / "cluster.md", "json")
    ((run,),) = saved.loads(example).values()
    assert run.rounds == 12


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_shows_a_picture(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=200)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("cuttlefish" in output.get("data", {}).get("text/html", "") for output in outputs)
