"""Inputs and patterns of the regex benchmarks."""

from __future__ import annotations

import importlib
import os
import random
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
from distributed import Client, wait

from benchmarks.harness import DATA

PARTITIONS = 8
#: Debian's packages of HTML pages.
PACKAGES = "python3.11-doc", "postgresql-doc-15", "sqlite3-doc", "git-doc"
_OCTET = r"(?:25[0-5]|2[0-4]\d|1?\d?\d)"

PATTERNS = {
    "URL": r"""https?://[\w.-]+(?::\d+)?(?:/[^\s"'<>]*)?""",
    "three words": r"\b\w+\s+\w+\s+\w+\b",
    "link": r'<a\s[^>]*href="[^"]*"[^>]*>',
    "phone": r"\(?\d{3}\)?[-. ]\d{3}[-. ]\d{4}",
    "e-mail": r"[\w.+-]+@[\w-]+(?:\.[\w-]+)+",
    "price": r"\$\d+(?:,\d{3})*(?:\.\d\d)?",
    "CSS colour": r"#(?:[0-9a-fA-F]{6}|[0-9a-fA-F]{3})\b|rgba?\([^)]*\)",
    "IPv4": rf"\b(?:{_OCTET}\.){{3}}{_OCTET}\b",
}


@cache
def pages(quick: bool) -> pa.Array:
    """Debian's documentation, or the pages under ``$CUTTLEFISH_PAGES``, in a fixed shuffle."""
    if quick:
        page = (
            '<a href="https://example.org/é" style="#fff">ana@example.org owes $5 to 10.0.0.1</a>'
        )
        return pa.array([page * n for n in range(1, 33)], pa.large_string())
    folder = Path(os.environ.get("CUTTLEFISH_PAGES") or _debian_documentation())
    paths = sorted(path for path in folder.rglob("*.htm*") if path.suffix in (".htm", ".html"))
    paths = [path for path in paths if path.is_file() and not path.is_symlink()]
    if not paths:
        raise SystemExit(f"no HTML pages under {folder}")
    random.Random(0).shuffle(paths)
    return pa.array([path.read_text("utf-8", "replace") for path in paths], pa.large_string())


def keywords(text: pa.Array, count: int) -> list[str]:
    """Words of five letters or more, drawn from the text's vocabulary."""
    found = {word for page in text[:1500].to_pylist() for word in re.findall(r"\w{5,}", page)}
    return random.Random(0).sample(sorted(found), min(count, len(found)))


@cache
def log_lines(quick: bool) -> pa.Array:
    """Made-up lines of a web server's log. One in a thousand is not pure ASCII."""
    rng = random.Random(0)
    levels = ["INFO"] * 17 + ["WARN", "WARN", "ERROR"]
    paths = ["/", "/login", "/api/items", "/api/orders", "/static/app.js", "/search?q=tea"]
    distinct = [
        f"2025-03-{rng.randint(1, 28):02} {rng.randrange(24):02}:{rng.randrange(60):02} "
        f"{rng.choice(levels)} 10.{rng.randrange(256)}.{rng.randrange(256)}.{rng.randrange(256)} "
        f"GET {rng.choice(paths) if n % 1000 else '/café'} "
        f"status={rng.choice([200, 200, 404, 500])} took {rng.randrange(2000)}ms"
        for n in range(200 if quick else 100_000)
    ]
    return pa.array(rng.choices(distinct, k=200 if quick else 2_000_000), pa.large_string())


def write_partitions(text: pa.Array, folder: Path) -> list[Path]:
    count = PARTITIONS
    paths = [folder / f"{n}.arrow" for n in range(count)]
    for n, path in enumerate(paths):
        table = pa.table({"text": text[n * len(text) // count : (n + 1) * len(text) // count]})
        with pa.ipc.new_file(path, table.schema) as file:
            file.write(table)
    return paths


def persisted(client: Client, paths: list[Path]) -> Any:
    """The column in the workers' memory, half on each, with Dask's default string dtype."""

    def read(path: Path) -> pd.Series:
        with pa.OSFile(str(path)) as file:
            text = pa.ipc.open_file(file).read_all()["text"]
        return pd.Series(pd.arrays.ArrowStringArray(text), name="text")

    workers = sorted(client.nthreads())
    parts = [
        client.submit(read, path, workers=workers[n % len(workers)]) for n, path in enumerate(paths)
    ]
    # A worker that is busy importing would have its partitions stolen by the other.
    client.run(lambda: bool(importlib.import_module("dask.dataframe")))
    wait(parts)
    with dask.config.set({"dataframe.convert-string": False}):
        column = dd.from_delayed(parts, meta=("text", "string[pyarrow]"), verify_meta=False)
    column = column.persist()
    wait(column)
    return column


def _debian_documentation() -> Path:
    folder, advice = DATA / "pages", "set CUTTLEFISH_PAGES to a folder of HTML pages"
    if folder.is_dir():
        return folder
    if not shutil.which("apt-get"):
        raise SystemExit(advice)
    DATA.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=DATA) as scratch:
        if subprocess.run(["apt-get", "download", *PACKAGES], cwd=scratch).returncode:
            raise SystemExit(f"run apt-get update, or {advice}")
        for package in Path(scratch).glob("*.deb"):
            subprocess.run(["dpkg-deb", "-x", package, "pages"], cwd=scratch, check=True)
        (Path(scratch) / "pages").rename(folder)
    return folder
