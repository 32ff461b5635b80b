"""``depth`` and ``boundary`` as users give them, and a check that the depth is enough."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np

from ..loop.checks.copies import with_copies
from ..loop.hints import Arguments
from ..loop.operator import Boundary, Depth
from .halo.axis import Border, borders
from .halo.padding import Halo, Pads
from .halo.trim import source_axes
from .inputs import is_labelled, shares_labels

#: Two results of one function may differ by so many units in the last place of the largest value,
#: since transforms and running sums round otherwise in a window of another size.
_ROUNDING = 64


def halos_of(
    values: Sequence[object],
    given: Sequence[object],
    depth: Depth | list[Depth] | None,
    boundary: Boundary | list[Boundary] | None,
) -> dict[int, Halo]:
    """The halo of each Dask array, by position. ``given`` are the user's arguments."""
    found = {at: x for at, x in enumerate(values) if isinstance(x, da.Array)}
    arrays, sources = list(found.values()), [given[at] for at in found]
    dims, settings = [_axes_by_name(source, sources[0]) for source in sources], []
    known = list(dict.fromkeys(name for each in dims for name in each))
    for label, value in ("depth", depth), ("boundary", boundary):
        if isinstance(value, list) and len(value) != len(arrays):
            raise ValueError(
                f"a list for {label} has one entry for each of the {len(arrays)} arrays; "
                "use a tuple or a dict for the axes"
            )
        each = value if isinstance(value, list) else [value] * len(arrays)
        triples = zip(each, dims, arrays, strict=True)
        settings.append([_by_axis(label, v, axes, x.ndim, known) for v, axes, x in triples])
    along = zip(found, *settings, strict=True)
    return {at: Halo(borders(found[at].ndim, *own)) for at, *own in along}


def _axes_by_name(source: Any, first: Any) -> dict[Hashable, int]:
    """Counted from the last, since that is how the arrays are laid against each other."""
    own = is_labelled(source) and not shares_labels(source, first)
    dims = source.dims if own else first.dims if is_labelled(first) else ()
    has = source.dims if is_labelled(source) else dims
    return {dim: axis for axis, dim in enumerate(dims, -len(dims)) if dim in has}


def _by_axis(
    label: str, value: Any, axes: Mapping[Hashable, int], ndim: int, known: list[Hashable]
) -> Any:
    if not isinstance(value, Mapping):
        return value
    found = {int(key): item for key, item in value.items() if isinstance(key, Integral)}
    for name in [key for key in value if key not in found]:
        if name not in known:
            choice = (
                f"the dimensions are {known}" if known else "only a DataArray's axes have names"
            )
            raise ValueError(f"{label} names {name!r}, which is none of the axes: {choice}")
        if name in axes:
            if axes[name] in found or axes[name] + ndim in found:
                raise ValueError(f"{label} is given twice for {name!r}: by name and by number")
            found[axes[name]] = value[name]
    return found


@dataclass(frozen=True)
class _Side:
    """One array along one axis."""

    border: Border
    #: The halo of each block.
    pads: Pads


@dataclass(frozen=True)
class DepthCheck:
    """Runs the reference on a block and on its halves, each with a halo of the given depth.

    If the depth is enough, such a split cannot change the result, whatever the boundary.
    """

    #: By the position of each array among the arguments, its sides from the first axis on.
    sides: dict[int, tuple[_Side, ...]]
    #: The position of the array that the result follows.
    lead: int
    #: For each axis of the result, the lead's that it comes from, counted from the last.
    axes: tuple[int | None, ...]

    @classmethod
    def of(
        cls, arrays: Mapping[int, da.Array], halos: Sequence[Halo], options: Mapping[str, Any]
    ) -> DepthCheck:
        sides = {
            at: tuple(map(_Side, halo.borders, halo.pads(x.chunks)))
            for (at, x), halo in zip(arrays.items(), halos, strict=True)
        }
        lead = max(arrays, key=lambda at: arrays[at].ndim)
        ndim = arrays[lead].ndim
        return cls(
            sides, lead, tuple(a if a is None else a - ndim for a in source_axes(ndim, options))
        )

    def __call__(
        self,
        block_id: Sequence[int],
        args: Arguments,
        reference: Callable[[Arguments], Any],
        agrees: Callable[[Any, Any], bool],
    ) -> str | None:
        """What is wrong, ``""`` if nothing is, or None if this block is too plain to tell."""
        if all(_is_uniform(args[at]) for at in self.sides):
            return None

        def run(some: Arguments) -> Any:
            return reference(with_copies(some, self.sides))

        def differ(a: Any, b: Any) -> bool:
            if a.shape != b.shape or agrees(a, b):
                return False
            slack = _rounding(result, [args[at] for at in self.sides])
            return not (slack and np.allclose(a, b, 0, slack, equal_nan=True))

        result = run(args)
        whole = self._core(result, args, block_id)
        for place, axis in enumerate(self.axes):
            if axis is None or whole is None:
                continue
            for part, window, pads in self._halves(args, axis, block_id[place]):
                core = self._core(run(window), window, block_id, {place: pads})
                if core is not None and differ(whole[(slice(None),) * place + (part,)], core):
                    # A function that draws random numbers differs from itself anyway.
                    random = differ(whole, self._core(run(args), args, block_id))
                    return "" if random else self._complaint(axis)
        return ""

    def _halves(
        self, args: Arguments, axis: int, block: int
    ) -> Iterator[tuple[slice, Arguments, tuple[int, int]]]:
        """Each half's part of the block, its arguments, and the halo that the lead has there."""
        # An array in one chunk has no seam, and is broadcast against the others or arrives whole.
        split = {
            at: sides[axis]
            for at, sides in self.sides.items()
            if len(sides) >= -axis and len(sides[axis].pads) > 1
        }
        lengths = {args[at].shape[axis] - sum(side.pads[block]) for at, side in split.items()}
        if self.lead not in split or len(lengths) > 1 or (length := lengths.pop()) < 2:
            return
        # A power of two keeps the phase of a pattern, such as a colour mosaic.
        middle = 2 ** ((length * 2 // 3).bit_length() - 1)
        for start, stop in (0, middle), (middle, length):
            window, pads = list(args), {}
            for at, side in split.items():
                (before, after), border = side.pads[block], side.border
                pads[at] = (
                    min(border.before, before + start),
                    min(border.after, after + length - stop),
                )
                cut = slice(before + start - pads[at][0], before + stop + pads[at][1])
                window[at] = args[at][(..., cut, *(slice(None),) * (-axis - 1))]
                # At the array's edge, a function may reflect further than such a window goes.
                if cut.stop - cut.start <= border.before + border.after:
                    break
            else:
                yield slice(start, stop), tuple(window), pads[self.lead]

    def _core(
        self,
        result: Any,
        args: Arguments,
        block_id: Sequence[int],
        halved: Mapping[int, tuple[int, int]] | None = None,
    ) -> Any:
        """The result without its halo. None unless it has a value for each of the block's."""
        index = []
        for place, (axis, found) in enumerate(zip(self.axes, result.shape, strict=True)):
            if axis is None:
                index.append(slice(None))
                continue
            side, length = self.sides[self.lead][axis], args[self.lead].shape[axis]
            before, after = (halved or {}).get(place, side.pads[block_id[place] % len(side.pads)])
            if found not in (length, length - before - after) and len(side.pads) > 1:
                return None
            index.append(slice(before, length - after) if found == length else slice(None))
        return result[tuple(index)]

    def _complaint(self, axis: int) -> str:
        sides = self.sides[self.lead]
        before, after = sides[axis].border.before, sides[axis].border.after
        return (
            f"depth {before if before == after else (before, after)} is too shallow on axis "
            f"{axis + len(sides)}: the reference gives other values on a part of a block with that "
            "halo, so the result is wrong where blocks meet. Raise depth to all that the function "
            "reaches; the radii of filters in a row add up"
        )


def _is_uniform(block: Any) -> bool:
    return not block.size or bool((block == block[(0,) * block.ndim]).all())


def _rounding(result: Any, blocks: Sequence[Any]) -> float:
    """By how much one function's results may differ in windows of two sizes."""
    if result.dtype.kind in "iu":
        # A float that was cut to an integer may fall on either side. Masks and classes are exact.
        return float(_largest(result) > _ROUNDING)
    if result.dtype.kind not in "fc":
        return 0.0
    floats = [result, *(block for block in blocks if block.dtype.kind in "fc")]
    return _ROUNDING * float(np.finfo(result.dtype).eps) * max(map(_largest, floats))


def _largest(values: Any) -> float:
    values = np.ma.compressed(values)
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
