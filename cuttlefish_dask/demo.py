"""Blur photographs on a local cluster, adaptively and with SciPy's loop, and compare."""

from __future__ import annotations

import argparse
import logging
import math
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, progress, wait
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data
from skimage.io import imread, imsave

import cuttlefish_dask as cf

Image = NDArray[Any]

#: scikit-image ships these; it would download most of its others.
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "rocket", "hubble_deep_field", "retina")
RADIUS = 12
BLOCK = 768


def lens_blur(image: Image) -> Image:
    """A disc, which is not separable. Colour and alpha channels are blurred each by itself."""
    y, x = np.ogrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1]
    disc = np.clip(RADIUS + 0.5 - np.hypot(y, x), 0, 1)
    weights: Image = disc / disc.sum()
    return weights if image.ndim == 2 else weights[..., None]


def read(path: Path) -> Image:
    """A grey or colour image, or a ValueError that says why the file is not one."""
    if not path.is_file():
        raise ValueError("no such file")
    try:
        image: Image = np.asarray(imread(path))
    except Exception as error:  # Each format's reader has errors of its own.
        raise ValueError("not a readable image") from error
    if image.ndim == 4 and len(image) == 1:  # A GIF of one frame.
        image = image[0]
    if not (image.size and (image.ndim == 2 or (image.ndim == 3 and image.shape[2] <= 4))):
        raise ValueError(f"not one grey or colour image: its shape is {image.shape}")
    if image.dtype == np.bool_:
        return image.astype(np.uint8) * np.uint8(255)
    return image.astype(np.float32) if image.dtype == np.float16 else image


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
            images[name] = read(path)
        except ValueError as error:
            print(f"Skipping {path}: {error}", file=sys.stderr)
    return images


def upload(client: Client, image: Image) -> Any:
    """The image as blocks that the workers hold."""
    whole = da.from_delayed(client.scatter(image, hash=False), image.shape, image.dtype)
    blocks = whole.rechunk((BLOCK, BLOCK, -1)[: image.ndim]).persist()
    wait(blocks)
    return blocks


def blur(client: Client, arrays: Sequence[Any], variant: str | None) -> tuple[list[Image], float]:
    """The blurred images, and the seconds that they took."""
    start = time.perf_counter()
    pinned = f", pinned to {variant}" if variant else ""
    lazy = [
        cf.convolve(x, lens_blur(x), variant=variant, name=f"lens blur, {x.dtype}{pinned}")
        for x in arrays
    ]
    running = client.persist(lazy)
    progress(running, notebook=False)
    wait(running)
    results = client.gather(client.compute(running))
    seconds = time.perf_counter() - start
    print()
    return results, seconds


def agrees(result: Image, image: Image) -> bool:
    """Whether a result is SciPy's for the whole image: exactly, unless it holds floats."""
    # Padded here, since SciPy's own edges go wrong on images far smaller than the kernel.
    edges = [(RADIUS, RADIUS)] * 2 + [(0, 0)] * (image.ndim - 2)
    expected = ndimage.convolve(np.pad(image, edges, "symmetric"), lens_blur(image))
    expected = expected[RADIUS:-RADIUS, RADIUS:-RADIUS]
    if image.dtype.kind in "iu":
        return bool(np.array_equal(result, expected))
    largest = np.abs(image).max(initial=0, where=np.isfinite(image))
    return bool(np.allclose(result, expected, rtol=0, atol=1e-5 * largest, equal_nan=True))


def save(name: str, image: Image, folder: Path) -> Path:
    """Write under a name that is not taken, as PNG if that can hold the image."""
    png = image.dtype == np.uint8 or (image.dtype == np.uint16 and image.ndim == 2)
    suffix = ".png" if png else ".tif"
    path, copy = folder / f"{name}-blurred{suffix}", 1
    while path.exists() or path.is_symlink():
        copy += 1
        path = folder / f"{name}-blurred-{copy}{suffix}"
    imsave(path, image, check_contrast=False)
    return path


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m cuttlefish_dask.demo", description=__doc__)
    parser.add_argument("images", nargs="*", type=Path, help="default: scikit-image's photographs")
    parser.add_argument("--output", type=Path, metavar="DIR", help="write the results here")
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
    side = 2 * RADIUS + 1
    print(
        f"Blurring {', '.join(images)} ({pixels / 1e6:.1f} megapixels) with a {side} x {side} disc"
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
        arrays = [upload(client, image) for image in images.values()]
        print("\nAdaptive, knowing nothing yet:")
        results, adaptive = blur(client, arrays, None)
        learned = cf.report()
        print("Fixed to the direct variant, which is SciPy's loop:")
        _, fixed = blur(client, arrays, "direct")
        print("Checking against scipy.ndimage.convolve on the whole images ...")
        checks = client.map(agrees, client.scatter(results), client.compute(arrays))
        wrong = [name for name, ok in zip(images, client.gather(checks), strict=True) if not ok]
        # A worker whose heartbeat is on its way when the cluster closes would print a traceback.
        client.run(logging.disable)

    print(f"\nWhat the tuner learned:\n{learned}\n")
    print(
        f"adaptive {adaptive:.2f} s, direct {fixed:.2f} s: {fixed / adaptive:.1f} times the speed"
    )
    if wrong:
        print(f"DIFFERENT from SciPy: {', '.join(wrong)}", file=sys.stderr)
        return 1
    print("Every result matches SciPy's.")
    if options.output:
        for name, result in zip(images, results, strict=True):
            print(f"Wrote {save(name, result, options.output)}")
    return int(0 < len(images) < len(options.images))


if __name__ == "__main__":
    sys.exit(main())
