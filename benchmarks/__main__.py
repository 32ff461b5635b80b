"""Run benchmark sections and write their figures into the benchmarks page."""

from __future__ import annotations

import argparse
import compileall
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Run, forked_workers
from cuttlefish_dask.process.environment import environment

#: The name of each suite, and its folder.
SUITES = {
    "convolution": "operators.convolution",
    "ranks": "operators.rank",
    "regexes": "operators.regex",
    "joins": "operators.join",
    "store": "plugins",
    "tuning": "tuning",
}
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def sections(wanted: list[str]) -> dict[str, Callable[[Run], str]]:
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


def write(name: str, text: str) -> None:
    """Replace what stands between a section's markers, or append the section."""
    block = f"<!-- {name} -->\n{text.strip()}\n<!-- end -->"
    page = PAGE.read_text(encoding="utf-8")
    marked = re.compile(rf"<!-- {re.escape(name)} -->.*?<!-- end -->", re.DOTALL)
    page = marked.sub(lambda _: block, page) if marked.search(page) else f"{page}\n{block}\n"
    PAGE.write_text(page, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="suite or suite.section; default: all")
    parser.add_argument("--quick", action="store_true", help="tiny inputs; writes nothing")
    options = parser.parse_args()
    # An installed package comes compiled. Without this, new workers might compile ours each time.
    for folder in ("cuttlefish_dask", "plugins", "operators"):
        compileall.compile_dir(PAGE.parent.parent / folder, quiet=1)
    wanted = sections(options.names or list(SUITES))
    if len(wanted) > 1 and not options.quick:
        # Schedulers run in this process, and those that have closed leave it larger and slower.
        for name in wanted:
            subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
        return
    with tempfile.TemporaryDirectory() as scratch, forked_workers():
        run = Run(options.quick, Path(scratch) if options.quick else PAGE.parent / "images")
        for name, section in wanted.items():
            start = time.monotonic()
            text = section(run)
            print(f"\n## {name} ({time.monotonic() - start:.0f} s)\n\n{text}", flush=True)
            if not run.quick:
                write(name, f"{text.strip()}\n\nCommand: `make bench ARGS={name}`")
    if not run.quick:
        facts = ", ".join(f"{key} {value}" for key, value in environment().items())
        write("machine", f"Measured on {os.cpu_count()} cores: {facts}.")


if __name__ == "__main__":
    main()
