"""Run benchmark sections and write their tables into the benchmarks page.

To add a section, write a function from a `Run` to Markdown, name it in its suite's ``SECTIONS``,
and give it a pair of markers on the page, under a sentence that says what it measures.
"""

from __future__ import annotations

import argparse
import compileall
import gc
import os
import re
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Run, forked_workers
from cuttlefish_dask.process.environment import environment

#: The name of each suite, and its folder.
SUITES = {
    "convolution": "operators.convolution",
    "filters": "operators.filters",
    "ranks": "operators.rank",
    "pipelines": "operators.chains",
    "objects": "operators.objects",
    "regexes": "operators.regex",
    "joins": "operators.join",
    "tuning": "tuning",
    "store": "plugins",
}
ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
#: A section that takes this many seconds is taken to hang.
PATIENCE = 600

Section = Callable[[Run], str]


def sections(wanted: list[str]) -> dict[str, Section]:
    """Each suite lists its ``SECTIONS``; a name is ``suite`` or ``suite.section``."""
    found = {}
    for name in wanted:
        suite, _, only = name.partition(".")
        listed = (
            import_module(f"benchmarks.{SUITES[suite]}.suite").SECTIONS if suite in SUITES else {}
        )
        if not listed or (only and only not in listed):
            raise SystemExit(f"no benchmark {name!r}; choose from {', '.join(listed or SUITES)}")
        found.update({f"{suite}.{key}": listed[key] for key in ([only] if only else listed)})
    return found


def markers(name: str) -> re.Pattern[str]:
    return re.compile(rf"<!-- {re.escape(name)} -->.*?<!-- end -->", re.DOTALL)


def write(name: str, text: str) -> None:
    block = f"<!-- {name} -->\n{text.strip()}\n<!-- end -->"
    page = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(markers(name).sub(lambda _: block, page), encoding="utf-8")


def run_here(name: str, section: Section, quick: bool) -> bool:
    """Print the section's table and, unless the run is quick, write it. False if it failed."""
    # Collections between jobs then pass over what has been imported.
    gc.freeze()
    with tempfile.TemporaryDirectory() as folder, forked_workers():
        scratch = Path(folder)
        try:
            text = section(Run(quick, scratch, scratch if quick else PAGE.parent / "images"))
        except Exception:
            traceback.print_exc()
            return False
    print(f"\n## {name}\n\n{text}", flush=True)
    if not quick:
        write(name, text)
        facts = ", ".join(f"{key} {value}" for key, value in environment().items())
        write("machine", f"Measured on {os.cpu_count()} cores: {facts}.")
    return True


def run_apart(name: str) -> bool:
    """In a new process: schedulers that have closed leave theirs larger and slower."""
    command = [sys.executable, "-m", "benchmarks", name]
    try:
        return subprocess.run(command, timeout=PATIENCE).returncode == 0
    except subprocess.TimeoutExpired:
        print(f"{name} was stopped after {PATIENCE} s", file=sys.stderr)
        return False


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="suite or suite.section; default: all")
    parser.add_argument("--quick", action="store_true", help="tiny inputs; writes nothing")
    options = parser.parse_args()
    # An installed package comes compiled. Without this, new workers might compile ours each time.
    for folder in ("cuttlefish_dask", "plugins", "operators"):
        compileall.compile_dir(ROOT / folder, quiet=1)
    wanted, page = sections(options.names or list(SUITES)), PAGE.read_text(encoding="utf-8")
    for name in wanted:
        if not markers(name).search(page):
            raise SystemExit(f"add the lines <!-- {name} --> and <!-- end --> to {PAGE}")
    here, took, failed = options.quick or len(wanted) == 1, {}, []
    for name, section in wanted.items():
        start = time.monotonic()
        if not (run_here(name, section, options.quick) if here else run_apart(name)):
            failed.append(name)
        took[name] = time.monotonic() - start
    if len(wanted) > 1:
        took["in all"] = sum(took.values())
    print("", *(f"{seconds:6.0f} s  {name}" for name, seconds in took.items()), sep="\n")
    if failed:
        raise SystemExit(f"failed, and left as they were on the page: {' '.join(failed)}")


if __name__ == "__main__":
    main()
