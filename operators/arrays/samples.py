"""Small stand-ins for blocks: fake ones to infer a dtype, and corners of real ones to probe."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.array.utils import meta_from_array

from ..loop.checks.forms import in_memory
from .halo.padding import Halo
from .types import Array

#: The length of a small block on any axis, beyond its halo.
_SHORTEST_SAMPLE = 16


def quietly(
    function: Callable[..., object], fakes: Sequence[object], kwargs: Mapping[str, object]
) -> object:
    """Made-up values are no reason to warn of a division by zero."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return function(*fakes, **kwargs)


def inferred_meta(
    reference: Callable[..., object],
    args: Sequence[Any],
    halos: Mapping[int, Halo],
    kwargs: Mapping[str, object],
) -> Array:
    """An empty array like the reference's result. No tuner is involved.

    ``halos`` has an entry for the position of each Dask array. As in Dask, the first try is on
    blocks of one zero. Many stencils need more than that, so there is a second.
    """
    for roomy in False, True:
        fakes = list(args)
        for position, halo in halos.items():
            x = args[position]
            shape = [
                int(min(border.before + border.after + _SHORTEST_SAMPLE, sizes[0])) if roomy else 1
                for border, sizes in zip(halo.borders, x.chunks, strict=True)
            ]
            fakes[position] = np.zeros_like(meta_from_array(x), shape=tuple(shape))
        try:
            result = quietly(reference, fakes, kwargs)
        except Exception as error:
            failure = error
        else:
            in_memory(result, "the first variant")
            array = result if getattr(result, "ndim", 0) else np.asarray(result)
            meta: Array = meta_from_array(array)
            return meta
    raise ValueError(
        f"the first variant raised {failure!r} on a block of zeros, "
        "so its result is unknown; pass dtype= or meta="
    ) from failure


@dataclass(frozen=True)
class Corner:
    """Cuts the same corner from every block among the arguments."""

    positions: tuple[int, ...]
    halos: tuple[Halo, ...]

    def __call__(self, fraction: float, /, *args: Any, **kwargs: object) -> tuple[object, ...]:
        sample = list(args)
        # Every block loses the same number of elements, since their halos may differ.
        losses: dict[int, int] = {}
        for position, halo in zip(self.positions, self.halos, strict=True):
            shape = args[position].shape
            share = fraction ** (1 / max(sum(n > _SHORTEST_SAMPLE for n in shape), 1))
            for axis in range(-len(shape), 0):
                inner = shape[axis] - halo.borders[axis].before - halo.borders[axis].after
                if shape[axis] > 1:
                    kept = max(math.ceil(inner * share), _SHORTEST_SAMPLE)
                    losses.setdefault(axis, max(inner - kept, 0))
            index = (slice(max(n - losses.get(a, 0), 1)) for a, n in enumerate(shape, -len(shape)))
            sample[position] = args[position][tuple(index)].copy()
        return tuple(sample)
