"""The stage of a filter that is passes, or a sum of such terms."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import groupby

import dask.array as da
import numpy as np

from cuttlefish_dask.process.forks import lazy

from ...arrays import recycling
from ...arrays.halo.padding import Halo
from ...arrays.types import Array, Box, DType, Shape
from ...stencil.edges import holding
from ...stencil.memory import allowance, contiguous
from ...stencil.tiles import CACHED_ELEMENTS, boxes, roomy, tile_shape
from ...stencil.windows import sliding
from ..kernel import promised
from ..linear import Linear, axis_order, check_omittable, largest_within
from ..variants import table as dense
from . import exactness
from .passes import Pass, SeparablePasses, extent, product, reference
from .variants import DIRECT, LOCAL, VARIANTS, PassVariant

#: What the hungriest variant and the worst repairs hold together for each element of a tile.
_ELEMENT_BYTES = 48
#: Along a short axis, so few weights are left to matrix products, whichever variant runs.
_FEW_WEIGHTS = 64
_FOR_DENSE_KERNELS = replace(DIRECT, refusal=lambda: "it is for dense kernels")
#: For axes on which a box or tile reaches past the array: where the array begins and ends in it.
Inside = Mapping[int, tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Separable(Linear):
    """Its passes number the axes as variants see them, which is in ``order``."""

    #: Their results are added or, for a ``magnitude``, their squares.
    terms: tuple[SeparablePasses, ...]
    magnitude: bool
    cval: complex
    #: The user's ``variant``, which may be one for dense kernels.
    pinned: str | None
    inside: Inside = field(default_factory=dict)

    pads_short_axes = True

    @classmethod
    def of(
        cls,
        label: str,
        x: da.Array,
        terms: Sequence[SeparablePasses],
        halo: Halo,
        dtype: DType,
        omit: bool,
        *others: object,
    ) -> Separable:
        """From passes along the axes of ``x``. The ``others`` are the fields after ``terms``."""
        short = halo.short_axes(x.shape)
        order = axis_order(x, halo, halo.without(short))

        def placed(step: Pass) -> Pass:
            if omit:
                check_omittable(step.weights)
            axis, step = step.axis, replace(step, axis=order.index(step.axis))
            return step.folded(halo.borders[axis], x.shape[axis]) if axis in short else step

        terms = tuple(tuple(map(placed, passes)) for passes in terms)
        return cls(label, x.shape, x.dtype, halo, dtype, omit, order, terms, *others)  # type: ignore[arg-type]

    @property
    def table(self) -> Mapping[str, PassVariant]:
        is_dense = self.pinned in dense.VARIANTS and self.pinned not in VARIANTS
        return {**VARIANTS, str(self.pinned): _FOR_DENSE_KERNELS} if is_dense else VARIANTS

    def traits(self) -> tuple[Shape, DType, list[object]]:
        return self.halo.extent, self.array_dtype, [self.order, self.dtype, self.omit]

    def at(self, box: Box) -> Separable:
        """SciPy pads each pass with ``cval`` anew, which changes nothing where that is 0."""
        if self.cval == 0 and not self.omit:
            return self
        inside = {}
        for step in (step for passes in self.terms for step in passes[1:] if not step.unfolded):
            axis = self.order[step.axis]
            border = self.halo.borders[axis]
            if not isinstance(border.kind, str):
                first = border.before - box[axis][0]
                inside[step.axis] = first, first + self.array_shape[axis]
        return replace(self, inside=inside)

    def _in_order(self, shape: Shape) -> Shape:
        return tuple(shape[axis] for axis in self.order)

    @lazy
    def _short_passes(self) -> list[Pass]:
        """Their axes have no halo, and a tile holds all of them."""
        return [step for passes in self.terms for step in passes if step.unfolded]

    @property
    def has_holes(self) -> bool:
        borders = (step.border for step in self._short_passes if step.border)
        return self.omit and any(border.kind != border.kind for border in borders)

    @property
    def _tolerance(self) -> float:
        """The error that a term may have, less SciPy's own roundings of each pass."""
        return promised(self.dtype) * (0.45 if self.dtype.kind == "c" or self.omit else 0.95)

    def _tile(self, block: Array) -> Shape:
        valid, window = self._in_order(self.valid(block)), self._in_order(self.extent)
        whole = tuple(map(self.order.index, self.whole))
        wanted = max(CACHED_ELEMENTS, roomy(window) * math.prod(valid[axis] for axis in whole))
        elements = min(wanted, allowance(block.nbytes, 0) // _ELEMENT_BYTES)
        return tile_shape(valid, window, elements, row_cost=128, whole=whole)

    def nanoseconds(self, variant: PassVariant, block: Array) -> float:
        tile, total, floats = self._tile(block), 5e4, self.dtype.kind in "fc"
        checks = 0 if variant is DIRECT else 0.5 if floats else 3
        for passes in self.terms:
            lengths = extent(tuple(step for step in passes if not step.unfolded), len(tile))
            shape = tuple(n + k - 1 for n, k in zip(tile, lengths, strict=True))
            for step in passes:
                narrow = (
                    variant.error(passes, np.float32) <= self._tolerance if floats else step.whole
                )
                each = variant.cost(step, np.float32 if narrow else np.float64)
                total += math.prod(shape) * (checks + each)
                shape = shape if step.unfolded else step.valid(shape)
        return total * self.size(block) / math.prod(tile) * (1 + self.omit)

    def plain(self, variant: PassVariant, block: Array) -> Array:
        result = recycling.empty(self.valid(block), self.dtype)
        if not result.size:
            return result
        data = (block.view(np.uint8) if block.dtype == np.bool_ else block).transpose(self.order)
        out = result.transpose(self.order)
        for read, write in boxes(out.shape, self._tile(block), self._in_order(self.extent)):
            starts = [each.start for each in read[1:]]
            # The checks make several passes, which cost less over one long row.
            tile = contiguous("tile", data[read])
            inside = {
                axis: (max(first - starts[axis], 0), max(last - starts[axis], 0))
                for axis, (first, last) in self.inside.items()
                if first > starts[axis] or last < starts[axis] + tile.shape[axis]
            }
            self._add_terms(variant, tile, inside, out[write])
        return result

    def _add_terms(self, variant: PassVariant, tile: Array, inside: Inside, out: Array) -> None:
        """With NumPy's arithmetic in the result's dtype, as SciPy does."""
        # Between passes SciPy keeps a boolean's sum as a byte.
        dtype = np.dtype(np.uint8) if out.dtype == np.bool_ else out.real.dtype
        for n, passes in enumerate(self.terms):
            term, data = np.empty_like(out) if n else out, self._cropped(tile, passes)
            term.real = self._term(variant, data.real, passes, dtype, inside, self.cval.real)
            if out.dtype.kind == "c":
                term.imag = self._term(variant, data.imag, passes, dtype, inside, self.cval.imag)
            if self.magnitude:
                term *= term
            if n:
                out += term
        if self.magnitude:
            np.sqrt(out, out, casting="unsafe")

    def _cropped(self, tile: Array, passes: SeparablePasses) -> Array:
        """Without the halo on the axes that only other terms filter."""
        kept = {*self.whole, *(self.order[step.axis] for step in passes)}
        borders = self.halo.without(kept).borders
        return tile[tuple(slice(borders[n].before, -borders[n].after or None) for n in self.order)]

    def _term(
        self,
        variant: PassVariant,
        tile: Array,
        passes: SeparablePasses,
        dtype: DType,
        inside: Inside,
        cval: float,
    ) -> Array:
        stepwise = dtype.kind != "f" or any(step.axis in inside for step in passes[1:])
        runs = [(step,) for step in passes] if stepwise else _between_short_passes(passes)
        roundings = sum(step.roundings for step in passes)
        for n, run in enumerate(runs):
            if n and (axis := run[0].axis) in inside:
                tile = tile.astype(holding(dtype, cval))
                lines = np.moveaxis(tile, axis, 0)
                lines[: inside[axis][0]] = lines[inside[axis][1] :] = cval
            elif n and dtype.kind == "f":
                tile = tile.astype(dtype)
            tile = run[0].padded(tile, cval)
            way = LOCAL if run[0].unfolded and len(run[0].weights) <= _FEW_WEIGHTS else variant
            if variant is DIRECT:
                tile = reference(tile, run, dtype)
            elif dtype.kind == "f":
                share = sum(step.roundings for step in run) / roundings
                tile = exactness.floats(way, tile, run, dtype, self._tolerance * share)
            else:
                tile = exactness.integers(way, tile, run[0], dtype)
        return tile

    def reach(self, variant: PassVariant, mask: Array) -> Array:
        past_the_edge, terms = self.omit and self.cval != self.cval, []
        for passes in self.terms:
            found = self._cropped(mask.transpose(self.order), passes)
            for run in _between_short_passes(passes):
                found = run[0].padded(found, past_the_edge, found.dtype)
                found = sliding(np.logical_or, found, extent(run, mask.ndim))
            terms.append(found if passes else found.copy())
        return reduce(np.logical_or, terms).transpose(np.argsort(self.order))

    def remaining(self, variant: PassVariant, clean: Array, present: Array) -> tuple[Array, Array]:
        # The noise of a transform would be magnified where little weight remains.
        way, dtype = variant if variant.local else LOCAL, self.dtype
        if dtype.kind not in "fc":
            way, dtype = DIRECT, np.promote_types(clean.dtype, float)
        known, real = self.cval == self.cval, np.empty(0, dtype).real.dtype
        shares = replace(self, dtype=real, cval=float(known)).plain(way, present)
        shares /= product(self.terms[0])
        return replace(self, dtype=dtype, cval=self.cval if known else 0).plain(way, clean), shares

    def scale(self, block: Array) -> Array:
        largest = largest_within(block, self.extent).transpose(self.order)
        for step in self._short_passes:
            padded = step.padded(largest, float(np.nan_to_num(abs(self.cval))))
            largest = largest_within(padded, extent((step,), block.ndim))
        return largest.transpose(np.argsort(self.order)) * sum(map(product, self.terms))


def _between_short_passes(passes: SeparablePasses) -> list[SeparablePasses]:
    """The passes that can run as one. Each along a short axis stands alone."""
    runs = groupby(passes, lambda step: step.axis if step.unfolded else None)
    return [tuple(steps) for _, steps in runs]
