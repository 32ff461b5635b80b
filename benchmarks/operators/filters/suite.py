"""The linear filters against dask-image's."""

from __future__ import annotations

from functools import partial

from benchmarks.operators.filters.graph import graph
from benchmarks.operators.images import Image
from benchmarks.operators.jobs import Job, section

PLANE = Image("float32")
FRAMES = Image("saturated uint16", (64, 1024, 1024), (1, 1024, 1024))
of_floats = partial(Job, tolerance=1e-2)


def gaussian(sigma: int, image: Image = PLANE) -> Job:
    """Within each plane."""
    return Job(
        f"Gaussian, sigma {sigma}",
        image,
        "gaussian_filter",
        {"sigma": (0, sigma, sigma)[-len(image.shape) :]},
        reach=4 * sigma + 20,
        tolerance=1e-2,
    )


SECTIONS = {
    "gaussian": section(gaussian(1), gaussian(10), gaussian(100, Image("float32", (4096, 2048)))),
    "linear": section(
        gaussian(3, Image("uint16")),
        gaussian(3, FRAMES),
        of_floats("Uniform, size 51", PLANE, "uniform_filter", {"size": 51}, reach=45),
        of_floats("Sobel", PLANE, "sobel", {}),
    ),
    "graph": graph,
}
