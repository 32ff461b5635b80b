"""A filter timed against a peer, with the check that their answers agree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import dask_image.ndfilters
import dask_image.ndmorph
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, persisted, side_by_side, table
from benchmarks.operators.images import Image


@dataclass(frozen=True)
class Job:
    """Build a filter's graph on an image that the workers hold, and sum the result."""

    label: str
    image: Image
    #: A function of ``ndfilters`` or ``ndmorph``, and its keywords.
    function: str
    keywords: dict[str, Any]
    #: What stands in for dask-image's function.
    peer: Callable[..., da.Array] | None = None
    #: At least the halo.
    reach: int = 30
    #: How far a float may be from the peer's.
    tolerance: float = 0.0
    #: Variants whose loops have to be in Numba's cache on disk, as they are after a first use.
    compiled: tuple[str, ...] = ()

    def _of(self, package: Any) -> Callable[..., da.Array]:
        module = package.ndmorph if self.function.startswith("binary") else package.ndfilters
        return getattr(module, self.function)

    def ours(self, x: da.Array, **tuning: Any) -> da.Array:
        return self._of(cf)(x, **self.keywords, **tuning)

    def theirs(self, x: da.Array) -> da.Array:
        return (self.peer or self._of(dask_image))(x, **self.keywords)

    def data(self, run: Run) -> da.Array:
        return (self.image.tiny(self.reach) if run.quick else self.image).stored(run.scratch)

    def check(self, run: Run) -> None:
        """A sum can hide a fault, so compare every pixel where the first blocks meet."""
        x = self.data(run)
        corner = x[tuple(slice(max(n - self.reach, 0), n + self.reach) for n in x.chunksize)]
        expected = self.theirs(corner).compute()
        for variant in [None] if run.quick else [None, *self.compiled]:
            got = self.ours(corner, variant=variant).compute()
            np.testing.assert_allclose(got, expected, rtol=0, atol=self.tolerance)

    def time(self, run: Run) -> tuple[float, float]:
        """The peer's median seconds, and ours."""
        self.check(run)
        x, totals = self.data(run), []

        def job(build: Callable[[da.Array], da.Array], held: da.Array) -> None:
            totals.append(build(held).sum().compute())

        jobs = {"ours": partial(job, self.ours), "theirs": partial(job, self.theirs)}
        times = side_by_side(run, lambda _: persisted(x), jobs)
        # Sums of floats depend on the order of the terms, and a derivative's is near zero.
        rounding = 1e-5 * max(abs(totals[0]), x.size) if x.dtype.kind == "f" else 0
        np.testing.assert_allclose(totals, totals[0], rtol=0, atol=rounding)
        return times["theirs"], times["ours"]


def speed_ups(jobs: Sequence[Job], times: Sequence[tuple[float, float]], peer: str) -> str:
    rows = (
        [job.label, job.image, theirs, ours, f"{theirs / ours:.1f}x"]
        for job, (theirs, ours) in zip(jobs, times, strict=True)
    )
    return table(["Job", "Data", peer, "cuttlefish", "Speed-up"], rows)


def section(*jobs: Job, peer: str = "dask-image") -> Callable[[Run], str]:
    """The section that times these jobs."""
    return lambda run: speed_ups(jobs, [job.time(run) for job in jobs], peer)
