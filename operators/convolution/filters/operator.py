"""The filters' variants as an operator."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

import dask.array as da
import numpy as np

from cuttlefish_dask.process.extras import obstacle

from ...arrays.halo.axis import Border
from ...arrays.halo.padding import Halo
from ...arrays.types import Array, DType, Shape
from ...filtering import arguments, tiles
from ...filtering.arguments import Mode
from ...filtering.graph import Filter, Plan
from ...loop.naming import stable_name
from .. import missing
from ..operator import SHORT_ROW
from ..promise.tolerance import is_within, largest_within
from ..variants import table
from ..variants.table import DIRECT
from . import recipe as recipes
from .passes import Chain, Pass, extent, product
from .recipe import Recipe
from .variants import VARIANTS


@dataclass(frozen=True)
class Description:
    """A filter on the axes of the user's array."""

    label: str
    terms: tuple[Chain, ...]
    modes: Mapping[int, Mode]
    cval: complex
    output: DType | None
    omit: bool = False
    origins: Mapping[int, int] | None = None
    magnitude: bool = False


class Passes(Filter):
    """Variants take a padded block and a ``Recipe``.

    Parameters
    ----------
    pinned
        The user's ``variant``. One that is only for dense kernels leaves the work to the reference.
    """

    only_computes = vetted = pads_short_axes = True

    def __init__(self, pinned: str | None) -> None:
        names = (DIRECT, *VARIANTS, *(name for name in table.NAMES if name == pinned))
        super().__init__({name: partial(recipes.run, name) for name in names})

    def plan(self, x: da.Array, /, description: Description) -> Plan:
        arguments.check_dtype(x.dtype, "the array")
        dtype = arguments.result_dtype(x.dtype, np.dtype(float), description.output)
        steps = [step for chain in description.terms for step in chain]
        if description.omit:
            for step in steps:
                missing.check_weights(step.weights)
        nominal = _halo(description, extent(tuple(steps), x.ndim), x.dtype)
        short = nominal.short_axes(x.shape)
        halo = nominal.on({*range(x.ndim)} - {*short})

        def placed(step: Pass) -> Pass:
            axis, step = step.axis, replace(step, axis=order.index(step.axis))
            return step.folded(nominal.borders[axis], x.shape[axis]) if axis in short else step

        chunk = [max(sizes) for sizes in x.chunks]
        order = sorted(range(x.ndim), key=lambda n: bool(halo.borders[n]) or chunk[n] >= SHORT_ROW)
        later = {step.axis for chain in description.terms for step in chain[1:]}
        # Zeros stay zeros, unless they stand for a weight that remains.
        refilled = later if description.cval != 0 or description.omit else set()
        recipe = Recipe(
            tuple(tuple(map(placed, chain)) for chain in description.terms),
            description.magnitude,
            tuple(order),
            tuple((halo.borders[axis].before, halo.borders[axis].after) for axis in order),
            dtype,
            description.omit,
            description.cval,
            {
                order.index(axis): _overhangs(x.chunks[axis], halo.borders[axis])
                for axis in refilled
                if halo.borders[axis] and not isinstance(halo.borders[axis].kind, str)
            },
        )
        shape = "x".join(map(str, nominal.extent))
        elements = math.prod(chunk)
        traits = round(math.log(elements, 16)) if elements > 0 else None, order, dtype, recipe.omit
        name = stable_name(f"{description.label}-{shape}-{x.dtype.name}", *traits)
        return Plan(nominal, (recipe,), dtype, name, ("block_id",) if recipe.overhangs else ())

    def size(self, block: Array, recipe: Recipe, /, **where: object) -> float:
        return float(max(math.prod(recipe.valid(block)), 1))

    def excluded(self, block: Array, recipe: Recipe, /, **where: object) -> Mapping[str, str]:
        reasons = {
            name: obstacle(VARIANTS[name].needs) if name in VARIANTS else "it is for dense kernels"
            for name in list(self.variants)[1:]
        }
        return {name: reason for name, reason in reasons.items() if reason}

    def guess(self, block: Array, recipe: Recipe, /, **where: object) -> Mapping[str, float]:
        valid = recipe.valid(block)
        if not math.prod(valid):
            return {}
        tile = recipe.tile(block)
        times = dict.fromkeys((DIRECT, *VARIANTS), 0.0)
        for chain in recipe.terms:
            lengths = extent(tuple(step for step in chain if not step.unfolded), len(tile))
            shape = tuple(n + k - 1 for n, k in zip(tile, lengths, strict=True))
            for step in chain:
                count = math.prod(shape)
                times[DIRECT] += count * (6 + 0.4 * len(step.given.weights))
                for name, variant in VARIANTS.items():
                    narrow = variant.error(chain, np.float32) <= recipe.tolerance
                    narrow = narrow if recipe.output.kind in "fc" else step.whole
                    checks = 0.5 if recipe.output.kind in "fc" else 3
                    times[name] += count * (
                        checks + variant.cost(step, np.float32 if narrow else np.float64)
                    )
                shape = shape if step.unfolded else step.valid(shape)
        repeats = math.prod(valid) / math.prod(tile) * (1 + recipe.omit)
        return {name: 1e-9 * repeats * (5e4 + time) for name, time in times.items()}

    def startup(self, variant: str, /, *args: object, **kwargs: object) -> float:
        return VARIANTS[variant].startup() if variant in VARIANTS else table.startup(DIRECT)

    def sample(
        self, fraction: float, block: Array, recipe: Recipe, /, **where: object
    ) -> tuple[Array, Recipe]:
        short = {recipe.order[step.axis] for step in recipe.short_passes}
        # A window that is as long as an axis keeps all of it.
        extent = enumerate(recipe.extent[n] for n in np.argsort(recipe.order))
        window = tuple(block.shape[axis] if axis in short else k for axis, k in extent)
        return tiles.sample(block, window, fraction), recipe

    def agrees(
        self, expected: Array, actual: Array, block: Array, recipe: Recipe, /, **where: object
    ) -> bool:
        largest = largest_within(block.transpose(recipe.order), recipe.extent)
        for step in recipe.short_passes:
            padded = step.padded(largest, float(np.nan_to_num(abs(recipe.cval))))
            largest = largest_within(padded, extent((step,), block.ndim))
        scale = largest.transpose(np.argsort(recipe.order)) * sum(map(product, recipe.terms))
        return is_within(expected, actual, scale)


def _halo(description: Description, lengths: Shape, dtype: DType) -> Halo:
    origins = [(description.origins or {}).get(axis, 0) for axis in range(len(lengths))]
    modes = [description.modes.get(axis, "nearest") for axis in range(len(lengths))]
    return arguments.halo(lengths, origins, False, modes, description.cval, dtype)


def _overhangs(chunks: Sequence[int], border: Border) -> dict[int, tuple[int, int]]:
    ends, found = list(accumulate(chunks)), {}
    for block, (end, size) in enumerate(zip(ends, chunks, strict=True)):
        overhang = max(border.before - (end - size), 0), max(border.after - (ends[-1] - end), 0)
        if any(overhang):
            found[block] = overhang
    return found
