"""Three pipelines, each for a package like dask-image, for OpenCV by hand, and for libvips."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

THRESHOLD, ROUNDS = 30_000, 10
#: Not separable, and not its own mirror image.
PSF = (np.random.default_rng(0).random((5, 5)) + 1).astype("f4")
PSF /= PSF.sum()
CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], "u1")


def segment(package: Any, x: da.Array) -> da.Array:
    clean = package.ndfilters.median_filter(x, 3).astype("f4")
    mask = package.ndfilters.gaussian_filter(clean, 2) > THRESHOLD
    return package.ndmorph.binary_opening(mask, iterations=2)


def blobs(package: Any, x: da.Array) -> da.Array:
    filters, x = package.ndfilters, x.astype("f4")
    dog = filters.gaussian_filter(x, 2) - filters.gaussian_filter(x, 3.2)
    return (filters.maximum_filter(dog, 5) == dog) & (dog > 1)


def deconvolve(package: Any, x: da.Array) -> da.Array:
    estimate = image = x.astype("f4") + 1
    for _ in range(ROUNDS):
        ratio = image / package.ndfilters.convolve(estimate, PSF)
        estimate = estimate * package.ndfilters.correlate(ratio, PSF)
    return estimate


def segment_by_hand(block: np.ndarray) -> np.ndarray:
    import cv2

    smooth = cv2.GaussianBlur(cv2.medianBlur(block, 3).astype("f4"), (17, 17), 2)
    mask = (smooth > THRESHOLD).view("u1")
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, CROSS, iterations=2).view(bool)


def blobs_by_hand(block: np.ndarray) -> np.ndarray:
    import cv2

    x = block.astype("f4")
    dog = cv2.GaussianBlur(x, (17, 17), 2) - cv2.GaussianBlur(x, (27, 27), 3.2)
    return (cv2.dilate(dog, np.ones((5, 5), "u1")) == dog) & (dog > 1)


def deconvolve_by_hand(block: np.ndarray) -> np.ndarray:
    import cv2

    estimate = image = block.astype("f4") + 1
    for _ in range(ROUNDS):
        ratio = image / cv2.filter2D(estimate, -1, PSF[::-1, ::-1].copy())
        estimate = estimate * cv2.filter2D(ratio, -1, PSF)
    return estimate


def _blurred(image: Any, sigma: float) -> Any:
    """Cut off at four sigmas, as SciPy does."""
    from pyvips import Image

    least = np.exp(-0.5 * ((int(4 * sigma + 0.5) + 0.5) / sigma) ** 2)
    weights = Image.gaussmat(sigma, least, separable=True, precision="float")
    return image.convsep(weights, precision="float")


def segment_by_vips(image: Any) -> Any:
    mask = _blurred(image.median(3).cast("float"), 2) > THRESHOLD
    cross = np.where(CROSS, 255, 128).tolist()
    return mask.erode(cross).erode(cross).dilate(cross).dilate(cross) / 255


def blobs_by_vips(image: Any) -> Any:
    x = image.cast("float")
    dog = (_blurred(x, 2) - _blurred(x, 3.2)).copy_memory()
    return ((dog.rank(5, 5, 24) == dog) & (dog > 1)) / 255


def deconvolve_by_vips(image: Any) -> Any:
    estimate = image = image.cast("float") + 1
    for _ in range(ROUNDS):
        ratio = image / estimate.conv(PSF[::-1, ::-1].tolist(), precision="float")
        # An estimate has two users, so each round would otherwise double the work.
        estimate = (estimate * ratio.conv(PSF.tolist(), precision="float")).copy_memory()
    return estimate


class Pipeline(NamedTuple):
    build: Callable[[Any, da.Array], da.Array]
    by_hand: Callable[[np.ndarray], np.ndarray]
    depth: int
    dtype: str
    by_vips: Callable[[Any], Any]


PIPELINES = {
    "Segment": Pipeline(segment, segment_by_hand, 13, "?", segment_by_vips),
    "Blobs": Pipeline(blobs, blobs_by_hand, 15, "?", blobs_by_vips),
    "Deconvolve": Pipeline(deconvolve, deconvolve_by_hand, 4 * ROUNDS, "f4", deconvolve_by_vips),
}
