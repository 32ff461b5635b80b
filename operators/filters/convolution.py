"""``scipy.ndimage.convolve`` and ``correlate`` for Dask arrays."""

from __future__ import annotations

from typing import Any

import dask.array as da
from numpy.typing import ArrayLike, DTypeLike

from cuttlefish_dask.process.docstrings import completed

from ..arrays.whole import WholeArrayOperator
from ..convolution.variants.table import VARIANTS
from ..loop.operator import Boundary, Depth
from ..stencil.edges import Mode
from ..stencil.operator import Stencil
from .calls import arguments, parameters
from .calls.arguments import NanPolicy, accepts_other_styles
from .calls.call import Axes, Call, Image, Wholes
from .calls.kernels import correlated, placed


class Convolution(Stencil, WholeArrayOperator):
    """Convolution as an operator, for ``adaptive_map_blocks(Convolution(), x, weights)``.

    It brings its own halo, and gives the same answer at the same speed as ``convolve``.

    Parameters
    ----------
    mode, cval, origin, output, axes, nan_policy
        As for ``convolve``.
    correlate
        Correlate instead: do not flip the weights.
    name
        Name of the tuner. By default it is derived from the shapes and dtypes.

    Examples
    --------
    >>> from cuttlefish_dask import adaptive_map_blocks
    >>> adaptive_map_blocks(Convolution(mode="constant"), [1, 2, 4], [1, 1, 1]).compute()
    array([3, 7, 6])
    """

    def __init__(
        self,
        mode: Mode = "reflect",
        cval: complex = 0.0,
        origin: Wholes = 0,
        output: DTypeLike | None = None,
        *,
        axes: Axes = None,
        nan_policy: NanPolicy = "propagate",
        correlate: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(VARIANTS, name=name)
        arguments.check_edges(mode, cval)
        self.mode, self.cval, self.origin, self.axes = mode, cval, origin, axes
        self.output, self.correlate = arguments.output_dtype(output), correlate
        self.omit = arguments.omits(nan_policy)

    def _call(self, x: Image, weights: object, tuning: dict[str, Any]) -> Call:
        label = "correlate" if self.correlate else "convolve"
        return Call(label, x, self.axes, tuning, "omit" if self.omit else "propagate", weights)

    def apply(self, tuning: dict[str, Any], x: Image, /, weights: da.Array | ArrayLike) -> da.Array:
        name = self.name if tuning.get("name") is None else tuning["name"]
        call = self._call(x, weights, {**tuning, "name": name})
        return call.filled(
            correlated(call, weights, self.mode, self.cval, self.origin, self.output)
        )

    def halo(self, x: Image, /, weights: da.Array | ArrayLike) -> tuple[Depth, Boundary]:
        _, found = placed(self._call(x, weights, {}), weights, self.mode, self.cval, self.origin)
        borders = found.borders
        return tuple((b.before, b.after) for b in borders), tuple(b.kind for b in borders)


@accepts_other_styles
@parameters.dense
def convolve(
    x: da.Array | ArrayLike,
    weights: da.Array | ArrayLike,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    output: DTypeLike | None = None,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    variant: str | None = None,
    **tuning: Any,
) -> da.Array:
    """Convolve an array with the variant that proves fastest, and give SciPy's answer.

    Integer and boolean results are identical to those of ``scipy.ndimage.convolve`` on the whole
    array. A float is within ``tol * sum(abs(weights))`` times the largest magnitude under the
    kernel at that pixel, where ``tol`` is 1e-5 for float32 and 1e-9 for float64.

    Parameters
    ----------
    x
        An array of any number of dimensions, which may also be passed as ``image`` or ``input``.
        One that is not a Dask array is split into blocks, lazily.
    output
        The dtype of the result. By default that of ``x``, made complex if the weights are.
        As in SciPy, it may also be the third argument, before ``mode``.
    variant
        Run only this variant; see ``variants("convolve")``.

    Returns
    -------
    dask.array.Array

    Examples
    --------
    >>> convolve([1, 2, 4], [1, 1, 1]).compute()
    array([ 4,  7, 10])
    """
    operator = Convolution(mode, cval, origin, output, axes=axes, nan_policy=nan_policy)
    return operator.apply({"variant": variant, **tuning}, x, weights)


@accepts_other_styles
@completed(convolve.__doc__ or "")
def correlate(
    x: da.Array | ArrayLike,
    weights: da.Array | ArrayLike,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    output: DTypeLike | None = None,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    variant: str | None = None,
    **tuning: Any,
) -> da.Array:
    """Correlate an array, as ``scipy.ndimage.correlate`` does.

    The arguments and the promise are those of ``convolve``. The weights are not flipped, and
    complex ones are conjugated.

    Examples
    --------
    >>> correlate([0, 0, 1, 0, 0], [1, 2, 3]).compute()
    array([0, 3, 2, 1, 0])
    """
    operator = Convolution(
        mode, cval, origin, output, axes=axes, nan_policy=nan_policy, correlate=True
    )
    return operator.apply({"variant": variant, **tuning}, x, weights)
