"""What the filters' functions share: settings for each axis, labels, and the call itself."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from ...arrays.alignment import aligned
from ...arrays.inputs import as_image, is_labelled, quantity_in
from ...arrays.types import Array
from ...chains.steps import pointwise
from ...stencil.edges import Mode
from ...stencil.graph import filtered
from ...stencil.stage import Stage
from . import arguments, attributes
from .arguments import NanPolicy
from .attributes import Values

if TYPE_CHECKING:
    from xarray import DataArray

T = TypeVar("T")
Image: TypeAlias = "da.Array | DataArray | ArrayLike"
Filtered: TypeAlias = "da.Array | DataArray"
Axes: TypeAlias = int | str | Sequence[int | str] | None
#: A setting: one for all filtered axes, one for each, or some by axis or dimension.
PerAxis: TypeAlias = T | Sequence[T] | Mapping[Any, T]
Modes: TypeAlias = PerAxis[Mode]
Wholes: TypeAlias = PerAxis[int]
Numbers: TypeAlias = PerAxis[float]


class CountError(ValueError, RuntimeError):
    """SciPy and dask-image raise the second kind."""


class NotOfferedError(ValueError, NotImplementedError):
    """dask-image raises the second kind."""


class Call:
    """One call of a filter on one image.

    Parameters
    ----------
    window
        The weights, footprint or structure. If it is labelled, it names the axes to filter.
    """

    def __init__(
        self,
        label: str,
        image: Image,
        axes: Axes,
        tuning: dict[str, Any],
        nan_policy: NanPolicy = "propagate",
        window: object = None,
    ) -> None:
        arguments.check_tuning(label, tuning.keys() - {"variant"})
        self.label, self.image, self.x, self.tuning = label, image, as_image(image), tuning
        self.omit = arguments.omits(nan_policy)
        self._dims = list(getattr(image, "dims", ()))
        if axes is None and (named := self._dims_of(window)):
            axes = [dim for dim in self._dims if dim in named]
        self.axes = self.numbered(axes)
        has_names = any(isinstance(axis, str) for axis in np.array(axes, object).flat)
        #: The order of a window's axes and of its origins. By number, these are SciPy's.
        self.window_axes = self.axes if has_names else tuple(sorted(self.axes))
        self.origin_axes = self.axes if len(self.axes) < self.x.ndim else self.window_axes
        self._attrs = getattr(image, "attrs", {})
        fills = attributes.fill_values(self._attrs if self.omit else {}, self.x.dtype)
        self._fills = fills if (fills == fills).any() else fills[:0]
        if self._fills.size:
            meta = np.ma.array(self.x._meta)
            self.x = self.x.map_blocks(pointwise(_without, fills=self._fills), meta=meta)

    def numbered(self, axes: Axes) -> tuple[int, ...]:
        if axes is None:
            return tuple(range(self.x.ndim))
        dims = self._dims
        given: list[Any] = [axes] if isinstance(axes, str) or not np.iterable(axes) else list(axes)
        if unknown := [axis for axis in given if isinstance(axis, str) and axis not in dims]:
            raise ValueError(
                f"the image has no dimension {unknown[0]!r}; its dimensions are {dims}"
            )
        numbers = [dims.index(axis) if isinstance(axis, str) else axis for axis in given]
        return arguments.filtered_axes(numbers, self.x.ndim)

    def each(
        self, label: str, value: PerAxis[T], default: T, order: Sequence[int] | None = None
    ) -> dict[int, T]:
        """A setting for each filtered axis. ``default`` is for those that a mapping leaves out."""
        order = self.axes if order is None else order
        if (named := by_dimension(value)) is not None:
            given = dict(zip(self.numbered(list(named)), named.values(), strict=True))
            if others := [key for key, axis in zip(named, given, strict=True) if axis not in order]:
                raise ValueError(f"{label} names {others[0]!r}, which is not an axis to filter")
            return {axis: given.get(axis, default) for axis in order}
        one = isinstance(value, str) or not np.iterable(value)
        values: list[Any] = [value] * len(order) if one else list(value)  # type: ignore[arg-type]
        if any(np.ndim(each) for each in values):
            advice = "; pass a window's shape as footprint=" * (label == "size")
            raise CountError(f"{label} must be one value, or one for each axis{advice}")
        if len(values) != len(order):
            raise CountError(f"{label} has {len(values)} entries for {len(order)} axes")
        return dict(zip(order, values, strict=True))

    def modes(self, mode: Modes, cval: complex) -> dict[int, Mode]:
        found: dict[int, Any] = self.each("mode", mode, "reflect")
        for each in found.values():
            arguments.check_edges(each, cval)
        return found

    def _dims_of(self, window: Any) -> list[Any]:
        """Dimensions that the image has none of, such as xarray's defaults, go by position."""
        shares = is_labelled(window) and any(dim in self._dims for dim in window.dims)
        return list(window.dims) if shares else []

    def window(
        self, label: str, given: object, order: Sequence[int] | None = None
    ) -> Array | da.Array:
        """Weights or a footprint, with an axis for each filtered one, in rising order."""
        array, dims = arguments.numeric(given, label), self._dims_of(given)
        if array.ndim != len(self.axes):
            verb = "have" if label == "weights" else "has"
            raise CountError(
                f"{label} {verb} {array.ndim} dimensions for {len(self.axes)} axes to filter; "
                "give one for each, or name the axes with axes="
            )
        if dims and set(dims) != (wanted := {self._dims[axis] for axis in self.axes}):
            raise ValueError(f"{label}: the dimensions {dims} are not those to filter, {wanted}")
        order = [self._dims.index(dim) for dim in dims] or order or self.window_axes
        arranged: Array | da.Array = array.transpose(np.argsort(order).tolist())
        return arranged

    def map(self, build: Callable[..., Stage], x: da.Array, *settings: object) -> da.Array:
        """Filter with the stage ``build(label, x, *settings)``, and the user's tuning options."""
        image = x if x.ndim else x[None]
        if any(0 in sizes for sizes in image.chunks):
            [image] = aligned([image])
        result = filtered(build(self.label, image, *settings), image, self.tuning)
        return result if x.ndim else result[0]

    def filled(self, result: da.Array) -> da.Array:
        """With the image's fill value, if that was left out, where nothing remained."""
        if not self._fills.size:
            return result
        fills = attributes.held(self._fills, result.dtype)
        if not fills.size and result.dtype.kind not in "fc":
            raise ValueError(
                f"an output of {result.dtype} cannot hold the fill value {self._fills[0]}"
            )
        meta = np.asarray(result._meta)
        plain: da.Array = result.map_blocks(pointwise(np.ma.filled), [*fills, np.nan][0], meta=meta)
        return plain

    def with_labels(self, result: da.Array, values: Values) -> Filtered:
        """With the labels, and pint's units, that the image had, as far as they are still true."""
        image: Any = self.image
        data: Any = self.filled(result)
        if result.dtype == np.bool_:
            values = Values.PICKED if self.x.dtype == np.bool_ else Values.FLAGS
        elif result.dtype.kind in "iu" and not np.can_cast(self.x.dtype, result.dtype):
            values = min(values, Values.SUMS)  # They may wrap around.
        if values > Values.FLAGS and (quantity := quantity_in(image)) is not None:
            data = type(quantity)(data, quantity.units)
        if is_labelled(image):
            # How the image was stored, such as its scale or dtype, need not suit the result.
            data = image.copy(deep=False, data=data).drop_encoding()
            data.attrs = attributes.still_true(image.attrs, values, result.dtype, self.omit)
        labelled: Filtered = data
        return labelled


def by_dimension(setting: Any) -> Mapping[Any, Any] | None:
    """A setting as a mapping, if it is one, or a series whose labels are names."""
    if is_labelled(setting) and setting.ndim == 1 and hasattr(setting, "to_series"):
        setting = setting.to_series()
    if isinstance(setting, Mapping):
        return setting
    has_names = hasattr(setting, "items") and all(isinstance(key, str) for key in setting.keys())  # noqa: SIM118
    return dict(setting.items()) if has_names else None


def _without(block: Array, fills: Array) -> Array:
    return np.ma.array(block, mask=np.isin(block, fills))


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
    if number < 0 or not number < np.inf:
        raise ValueError(f"{label} must be finite and not negative, not {value}")
    return float(number) if number <= sys.float_info.max else sys.float_info.max
