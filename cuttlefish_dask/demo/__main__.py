"""The demo's command line."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
from distributed import Client, LocalCluster, wait
from skimage import data

import cuttlefish_dask as cf
from cuttlefish_dask import demo
from cuttlefish_dask.demo import files
from cuttlefish_dask.demo.files import Image
from cuttlefish_dask.demo.filters import FILTERS, Filter, agrees

#: scikit-image ships these; it would download most of its others.
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "rocket", "hubble_deep_field", "retina")
BLOCK = 768


def load(paths: Sequence[Path]) -> dict[str, Image]:
    """Images under names that differ. Files that cannot be used are reported and left out."""
    if not paths:
        return {name: getattr(data, name)() for name in PHOTOGRAPHS}
    images: dict[str, Image] = {}
    for path in paths:
        name = path.stem
        while name in images:
            name += "_"
        try:
            images[name], losses = files.read(path)
        except ValueError as error:
            print(f"Skipping {path}: {error}", file=sys.stderr)
        else:
            for loss in losses:
                print(f"Note on {path}: {loss}", file=sys.stderr)
    return images


def upload(client: Client, image: Image) -> Any:
    """The image as blocks that the workers hold."""
    whole = da.from_delayed(client.scatter(image, hash=False), image.shape, image.dtype)
    blocks = whole.rechunk((BLOCK, BLOCK, -1)[: image.ndim]).persist()
    wait(blocks)
    return blocks


def timed(
    client: Client, arrays: Sequence[Any], how: Filter, variant: str | None
) -> tuple[list[Image], float]:
    """The filtered images, and the seconds that they took."""
    start = time.perf_counter()
    pinned = f", pinned to {variant}" if variant else ""
    lazy = [how.ours(x, variant=variant, name=f"{how.label}, {x.dtype}{pinned}") for x in arrays]
    results = client.gather(client.compute(lazy))
    return results, time.perf_counter() - start


def compare(client: Client, images: dict[str, Image]) -> tuple[dict[str, list[Image]], list[str]]:
    """Each filter's results, and which of them differ from SciPy's."""
    arrays = [upload(client, image) for image in images.values()]
    results, seconds, wrong = {}, {}, []
    for key, how in FILTERS.items():
        results[key], seconds[key] = timed(client, arrays, how, None)
    print(f"\nWhat the tuners learned, from nothing:\n\n{cf.report()}\n")
    print(f"{'':10}{'adaptive':>10}{'SciPy':>10}  on the same workers")
    for key, how in FILTERS.items():
        _, fixed = timed(client, arrays, how, "direct")
        ratio = f"{fixed / seconds[key]:.1f} times the speed"
        print(f"{how.label:10}{seconds[key]:8.2f} s{fixed:8.2f} s  {ratio}", flush=True)
    print("Checking against scipy.ndimage on the whole images ...")
    wholes = client.compute(arrays)
    for key, how in FILTERS.items():
        checks = client.gather(
            client.map(partial(agrees, key), client.scatter(results[key], hash=False), wholes)
        )
        wrong += [f"{how.label} of {n}" for n, ok in zip(images, checks, strict=True) if not ok]
    return results, wrong


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m cuttlefish_dask.demo", description=demo.__doc__
    )
    parser.add_argument("images", nargs="*", type=Path, help="default: scikit-image's photographs")
    parser.add_argument("--output", type=Path, metavar="DIR", help="write the results here")
    parser.add_argument("--filter", choices=FILTERS, default="blur", help="whose results to write")
    options = parser.parse_args(argv)
    images = load(options.images)
    if not images:
        parser.error("none of the files is a usable image")
    if options.output:
        try:
            options.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot use {options.output} as a folder: {error.strerror}")

    pixels = sum(math.prod(image.shape[:2]) for image in images.values())
    print(f"Filtering {', '.join(images)} ({pixels / 1e6:.1f} megapixels)")
    print(
        "with a lens blur of 25 x 25, a Gaussian of sigma 3 and a median of 5 x 5 ...", flush=True
    )
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.register_plugin(cf.CuttlefishPlugin())
        results, wrong = compare(client, images)
        # A worker whose heartbeat is on its way when the cluster closes would print a traceback.
        client.run(logging.disable)

    if wrong:
        print(f"DIFFERENT from SciPy: {', '.join(wrong)}", file=sys.stderr)
        return 1
    print("Every result matches SciPy's.")
    if options.output:
        for name, result in zip(images, results[options.filter], strict=True):
            stem = f"{name}-{FILTERS[options.filter].suffix}"
            print(f"Wrote {files.write(stem, result, options.output)}")
    return int(0 < len(images) < len(options.images))


if __name__ == "__main__":
    sys.exit(main())
