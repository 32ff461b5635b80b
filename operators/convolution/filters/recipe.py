"""A filter as its variants are given it, and the path that a block takes through any of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby

import numpy as np

from ...arrays import recycling
from ...arrays.types import Array, DType, Shape
from ...filtering.arguments import holding
from ...filtering.memory import allowance, contiguous
from ...filtering.tiles import CACHED_ELEMENTS, boxes, tile_shape
from ...filtering.windows import sliding
from .. import missing
from ..kernels.weights import promised
from ..variants.table import DIRECT
from . import promise
from .passes import Chain, Pass, extent, product
from .variants import LOCAL, VARIANTS

#: What the hungriest variant and the worst repairs hold together for each element of a tile.
_ELEMENT_BYTES = 48
#: Along a short axis, so few weights are left to matrix products, whichever variant runs.
_FEW_WEIGHTS = 64
#: For axes on which a block or tile reaches past the array: where the array begins and ends in it.
Inside = Mapping[int, tuple[int, int]]


@dataclass(frozen=True)
class Recipe:
    """Axes are numbered as variants see them, which is in ``order``."""

    #: Their results are added or, for a ``magnitude``, their squares.
    terms: tuple[Chain, ...]
    magnitude: bool
    order: Shape
    #: The halo before and after, on each axis.
    pads: tuple[tuple[int, int], ...]
    output: DType
    omit: bool
    cval: complex
    #: SciPy pads each pass with ``cval`` anew. For the axes where that matters, and the blocks
    #: whose halo reaches past the array: by how much it does so on either side.
    overhangs: Mapping[int, Mapping[int, tuple[int, int]]]

    @property
    def extent(self) -> Shape:
        return tuple(before + after + 1 for before, after in self.pads)

    def valid(self, block: Array) -> Shape:
        lengths = zip(self.order, self.extent, strict=True)
        return tuple(max(block.shape[axis] - k + 1, 0) for axis, k in lengths)

    @property
    def tolerance(self) -> float:
        """The error that a term may have, less SciPy's own roundings of each pass."""
        return promised(self.output) * (0.45 if self.output.kind == "c" or self.omit else 0.95)

    def tile(self, block: Array) -> Shape:
        # Below a few times the kernel's length, most of a tile would be halo.
        valid, short = self.valid(block), {step.axis for step in self.short_passes}
        layers = math.prod(valid[axis] for axis in short)
        wanted = max(CACHED_ELEMENTS // layers, math.prod(8 * k - 7 for k in self.extent))
        most = allowance(block.nbytes, 0) // _ELEMENT_BYTES // layers
        plane = tuple(1 if axis in short else n for axis, n in enumerate(valid))
        tile = tile_shape(plane, self.extent, min(wanted, most), row_cost=128)
        return tuple(valid[axis] if axis in short else n for axis, n in enumerate(tile))

    @property
    def short_passes(self) -> list[Pass]:
        """Their axes have no halo, and a tile holds all of them."""
        return [step for chain in self.terms for step in chain if step.unfolded]


def run(name: str, block: Array, recipe: Recipe, block_id: Sequence[int] = ()) -> Array:
    """Filter a padded block, and give the positions where all weights fit."""
    inside = {}
    for axis, overhangs in recipe.overhangs.items():
        if overhang := overhangs.get(block_id[recipe.order[axis]]):
            inside[axis] = overhang[0], block.shape[recipe.order[axis]] - overhang[1]
    borders = (step.border for step in recipe.short_passes if step.border)
    holes = recipe.omit and any(border.kind != border.kind for border in borders)
    # SciPy is silent about overflow and NaN.
    with np.errstate(all="ignore"):
        return missing.filtered(block, _Filter(name, recipe, inside), recipe.omit, holes)


def _between_short_passes(chain: Chain) -> list[Chain]:
    """The passes that can run as one. Each along a short axis stands alone."""
    runs = groupby(chain, lambda step: step.axis if step.unfolded else None)
    return [tuple(steps) for _, steps in runs]


@dataclass(frozen=True)
class _Filter:
    name: str
    recipe: Recipe
    inside: Inside

    @property
    def output(self) -> DType:
        return self.recipe.output

    def plain(self, block: Array) -> Array:
        recipe = self.recipe
        valid, back = recipe.valid(block), np.argsort(recipe.order)
        result = recycling.empty([valid[axis] for axis in back], recipe.output)
        if not result.size:
            return result
        data = (block.view(np.uint8) if block.dtype == np.bool_ else block).transpose(recipe.order)
        out = result.transpose(recipe.order)
        for read, write in boxes(valid, recipe.tile(block), recipe.extent):
            starts = [each.start for each in read[1:]]
            # The checks make several passes, which cost less over one long row.
            tile = contiguous("tile", data[read[1:]])
            inside = {
                axis: (max(first - starts[axis], 0), max(last - starts[axis], 0))
                for axis, (first, last) in self.inside.items()
                if first > starts[axis] or last < starts[axis] + tile.shape[axis]
            }
            self._terms(tile, inside, out[write[1:]])
        return result

    def _terms(self, tile: Array, inside: Inside, out: Array) -> None:
        """Combined with NumPy's arithmetic in the result's dtype, as SciPy does."""
        recipe = self.recipe
        for n, chain in enumerate(recipe.terms):
            term = np.empty_like(out) if n else out
            data = self._cropped(tile, chain)
            if out.dtype.kind == "c":
                term.real = self._chain(data.real, chain, out.real.dtype, inside, recipe.cval.real)
                term.imag = self._chain(data.imag, chain, out.real.dtype, inside, recipe.cval.imag)
            else:
                # Between passes SciPy keeps a boolean's sum as a byte.
                dtype = np.dtype(np.uint8) if out.dtype == np.bool_ else out.dtype
                term[...] = self._chain(data, chain, dtype, inside, recipe.cval.real)
            if recipe.magnitude:
                term *= term
            if n:
                out += term
        if recipe.magnitude:
            np.sqrt(out, out, casting="unsafe")

    def _cropped(self, tile: Array, chain: Chain) -> Array:
        """Without the halo on the axes that only other terms filter."""
        used, pads = {step.axis for step in chain}, enumerate(self.recipe.pads)
        return tile[tuple(slice(None) if n in used else slice(a, -b or None) for n, (a, b) in pads)]

    def _chain(self, tile: Array, chain: Chain, dtype: DType, inside: Inside, cval: float) -> Array:
        variant, tolerance = VARIANTS.get(self.name), self.recipe.tolerance
        stepwise = dtype.kind != "f" or any(step.axis in inside for step in chain[1:])
        stages = [(step,) for step in chain] if stepwise else _between_short_passes(chain)
        roundings = sum(step.roundings for step in chain)
        for n, stage in enumerate(stages):
            if n and (axis := stage[0].axis) in inside:
                tile = tile.astype(holding(dtype, cval))
                lines = np.moveaxis(tile, axis, 0)
                lines[: inside[axis][0]] = lines[inside[axis][1] :] = cval
            elif n and dtype.kind == "f":
                tile = tile.astype(dtype)
            tile = stage[0].padded(tile, cval)
            way = LOCAL if stage[0].unfolded and len(stage[0].weights) <= _FEW_WEIGHTS else variant
            if variant is None or way is None:
                tile = promise.reference(tile, stage, dtype)
            elif dtype.kind == "f":
                share = sum(step.roundings for step in stage) / roundings
                tile = promise.floats(way, tile, stage, dtype, tolerance * share)
            else:
                tile = promise.integers(way, tile, stage[0], dtype)
        return tile

    def reach(self, mask: Array) -> Array:
        recipe, terms = self.recipe, []
        past_the_edge = recipe.omit and recipe.cval != recipe.cval
        for chain in recipe.terms:
            found = self._cropped(mask.transpose(recipe.order), chain)
            for stage in _between_short_passes(chain):
                found = stage[0].padded(found, past_the_edge, found.dtype)
                found = sliding(np.logical_or, found, extent(stage, mask.ndim))
            terms.append(found if chain else found.copy())
        return reduce(np.logical_or, terms).transpose(np.argsort(recipe.order))

    def remaining(self, clean: Array, present: Array, repeatable: bool) -> tuple[Array, Array]:
        recipe, name = self.recipe, self.name
        [chain] = recipe.terms
        # The noise of a transform would be magnified where little weight remains.
        name = (
            DIRECT
            if repeatable
            else name
            if name == DIRECT or VARIANTS[name].local
            else "separable"
        )
        output = np.promote_types(clean.dtype, float) if repeatable else recipe.output
        known = recipe.cval == recipe.cval
        sums = replace(recipe, output=output, cval=recipe.cval if known else 0)
        weights = replace(recipe, output=np.empty(0, output).real.dtype, cval=float(known))
        shares = _Filter(name, weights, self.inside).plain(present)
        shares /= product(chain)
        return _Filter(name, sums, self.inside).plain(clean), shares
