"""What the filters' functions share: settings for each axis, labels, and the call itself."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from ..arrays.blocks import adaptive_map_blocks
from ..arrays.inputs import as_dask_array, is_labelled, is_quantity
from ..arrays.stencil import Stencil
from . import arguments
from .arguments import Mode

if TYPE_CHECKING:
    from xarray import DataArray

T = TypeVar("T")
Image: TypeAlias = "da.Array | DataArray | ArrayLike"
Filtered: TypeAlias = "da.Array | DataArray"
Axes: TypeAlias = int | str | Sequence[int | str] | None
Modes: TypeAlias = Mode | Sequence[Mode]
Wholes: TypeAlias = int | Sequence[int]


class CountError(ValueError, RuntimeError):
    """SciPy and dask-image raise the second kind."""


class Call:
    """One call of a filter on one image."""

    def __init__(self, label: str, image: Image, axes: Axes, tuning: dict[str, Any]) -> None:
        self.variant: str | None = tuning.get("variant")
        self.tuning = {key: value for key, value in tuning.items() if key != "variant"}
        arguments.check_tuning(label, self.tuning)
        self.label, self.image, self.x = label, image, as_dask_array(image)
        self.axes = self.numbered(axes)
        self.has_names = any(isinstance(axis, str) for axis in np.array(axes, object).flat)

    def numbered(self, axes: Axes) -> tuple[int, ...]:
        if axes is None:
            return tuple(range(self.x.ndim))
        dims = list(getattr(self.image, "dims", ()))
        given: list[Any] = [axes] if isinstance(axes, str) or not np.iterable(axes) else list(axes)
        if unknown := [axis for axis in given if isinstance(axis, str) and axis not in dims]:
            raise ValueError(
                f"the image has no dimension {unknown[0]!r}; its dimensions are {dims}"
            )
        numbers = [dims.index(axis) if isinstance(axis, str) else axis for axis in given]
        return arguments.filtered_axes(numbers, self.x.ndim)

    def each(self, label: str, value: T | Sequence[T]) -> dict[int, T]:
        """A setting for each filtered axis."""
        one = isinstance(value, str) or not np.iterable(value)
        values: list[Any] = [value] * len(self.axes) if one else list(value)  # type: ignore[arg-type]
        if len(values) != len(self.axes):
            raise CountError(f"{label} has {len(values)} entries for {len(self.axes)} axes")
        return dict(zip(self.axes, values, strict=True))

    def modes(self, mode: Modes, cval: complex) -> dict[int, Mode]:
        found: dict[int, Any] = self.each("mode", mode)
        for each in found.values():
            arguments.check_edges(each, cval)
        return found

    def map(self, stencil: Stencil, x: da.Array, *args: object) -> da.Array:
        """With the user's tuning options. An array of no dimensions is filtered as one of one."""
        options: dict[str, Any] = {"variant": self.variant, **self.tuning}
        result = adaptive_map_blocks(stencil, x if x.ndim else x[None], *args, **options)
        return result if x.ndim else result[0]

    def dressed(self, result: da.Array) -> Filtered:
        """With the labels, and pint's units, that the image had."""
        image: Any = self.image
        held = image.variable.data if is_labelled(image) and image.chunks else image
        data = type(held)(result, held.units) if is_quantity(held) else result
        if is_labelled(image):
            # How the image was stored, such as its scale or dtype, need not suit the result.
            data = image.copy(deep=False, data=data).drop_encoding()
        dressed: Filtered = data
        return dressed


def whole(label: str, value: object, least: int | None = None) -> int:
    if not isinstance(value, Integral):
        raise TypeError(f"{label} must be a whole number, not {value!r}")
    if least is not None and int(value) < least:
        raise ValueError(f"{label} must be at least {least}, not {value}")
    return int(value)


def real(label: str, value: object) -> float:
    number = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if not isinstance(number, Real):
        raise TypeError(f"{label} must be a real number, not {value!r}")
    if not 0 <= float(number) < np.inf:
        raise ValueError(f"{label} must be finite and not negative, not {value}")
    return float(number)
