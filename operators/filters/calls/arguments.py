"""SciPy's arguments, checked and translated when the graph is built."""

from __future__ import annotations

import functools
import operator
import warnings
from collections.abc import Callable, Iterable, Sequence
from numbers import Complex, Real
from typing import Any, Literal, TypeVar, cast

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import DTypeLike

from ...arrays.halo.axis import MAX_LENGTH
from ...arrays.inputs import unlabelled
from ...arrays.types import Array, DType
from ...stencil.edges import MODES, Mode

F = TypeVar("F", bound=Callable[..., object])
NanPolicy = Literal["propagate", "omit"]


def accepts_other_styles(function: F) -> F:
    """Accept ``image=`` (dask-image), and ``input=`` and a third argument ``output`` (SciPy)."""

    @functools.wraps(function)
    def adapted(*args: object, **kwargs: object) -> object:
        renamed = [("x", kwargs.pop(key)) for key in ("image", "input") if key in kwargs]
        if 2 < len(args) <= 6 and not _is_mode(args[2]):
            renamed += zip(("output", "mode", "cval", "origin"), args[2:], strict=False)
            args = args[:2]
        for key, value in renamed:
            if key in kwargs:
                raise TypeError(f"{function.__name__}() got multiple values for argument {key!r}")
            kwargs[key] = value
        return function(*args, **kwargs)

    return cast(F, adapted)


def _is_mode(value: object) -> bool:
    if isinstance(value, str):
        try:
            np.dtype(value)
        except (TypeError, ValueError, SyntaxError):
            return True
        return False
    return isinstance(value, list | tuple)


def check_tuning(function: str, options: Iterable[str]) -> None:
    for key in options:
        if key not in ("name", "context", "verify", "policy", "dynamic", "seed"):
            raise TypeError(f"{function}() got an unexpected keyword argument {key!r}")


def check_edges(mode: Mode, cval: complex) -> None:
    if not isinstance(mode, str) or mode not in MODES:
        raise ValueError(f"unknown mode {mode!r}; choose one of {', '.join(MODES)}")
    if np.ndim(cval) or np.asarray(cval).dtype.kind not in "biufc":
        raise TypeError(f"cval must be a number, not {cval!r}")


def omits(nan_policy: NanPolicy) -> bool:
    if nan_policy not in ("propagate", "omit"):
        raise ValueError(f"nan_policy must be 'propagate' or 'omit', not {nan_policy!r}")
    return nan_policy == "omit"


def checked_length(length: float) -> int:
    if length > MAX_LENGTH:
        raise ValueError(f"the filter would be longer than the limit, {MAX_LENGTH:,} values")
    return int(length)


def check_dtype(dtype: DType, label: str) -> None:
    if dtype.kind not in "biu" and dtype.char not in "fdFD":
        raise TypeError(
            f"{label} has dtype {dtype}; use booleans, integers, or single or double precision"
        )


def output_dtype(output: DTypeLike | None) -> DType | None:
    if output is None:
        return None
    if not isinstance(output, str | type | np.dtype):
        raise TypeError("output must be a dtype; the result is lazy, so it cannot fill an array")
    dtype = np.dtype(output)
    check_dtype(dtype, "output")
    return dtype.newbyteorder("=")


def result_dtype(data: DType, weights: DType, output: DType | None) -> DType:
    dtype = data.newbyteorder("=") if output is None else np.dtype(output)
    if "c" in (data.kind, weights.kind):
        if output is not None and dtype.kind != "c":
            warnings.warn(
                "promoting specified output dtype to complex, as SciPy does", stacklevel=2
            )
        return np.promote_types(dtype, np.complex64)
    if dtype.kind == "c":
        raise TypeError("a complex output needs complex data or weights")
    return dtype


def numeric(weights: Any, label: str) -> Array | da.Array:
    """An array of weights, which stays lazy if it is."""
    if isinstance(weights, Delayed):
        raise TypeError(
            f"{label} must have a shape; use dask.array.from_delayed(value, shape, dtype)"
        )
    weights = unlabelled(weights)
    if np.ma.is_masked(weights):
        raise ValueError(f"{label} must not be masked; say what they stand for with .filled(0)")
    array = weights if hasattr(weights, "__dask_graph__") else np.asarray(weights)
    if type(array) is np.ndarray and array.dtype == object:
        numbers = array.ravel().tolist()
        if all(isinstance(number, Complex) for number in numbers):
            array = array.astype(float if all(isinstance(n, Real) for n in numbers) else complex)
    if getattr(getattr(array, "dtype", None), "kind", "O") not in "biufc":
        raise TypeError(f"{label} must be an array of numbers, not {type(weights).__name__}")
    if not all(length > 0 for length in array.shape):
        raise ValueError(f"{label} must have a known shape and not be empty: {array.shape}")
    return array


def filtered_axes(axes: int | Sequence[int] | None, ndim: int) -> tuple[int, ...]:
    if axes is None:
        return tuple(range(ndim))
    given = [operator.index(axis) for axis in (axes if np.iterable(axes) else [axes])]
    if not all(-ndim <= axis < ndim for axis in given):
        raise ValueError(f"axes {given} are out of range for an array of {ndim} dimensions")
    found = tuple(axis % ndim for axis in given)
    if len(set(found)) < len(found):
        raise ValueError(f"axes must be unique, not {given}")
    return found


def per_axis(origin: int | Sequence[int], count: int) -> list[int]:
    origins = [operator.index(n) for n in (origin if np.iterable(origin) else [origin] * count)]
    if len(origins) != count:
        raise ValueError(f"origin has {len(origins)} entries for {count} axes")
    return origins
