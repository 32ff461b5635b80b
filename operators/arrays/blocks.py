"""``map_blocks`` and ``map_overlap`` with a choice of functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
from dask.typing import NoDefault, no_default
from dask.utils import has_keyword
from numpy.typing import ArrayLike

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic

from ..loop.argument_checks import as_operator, check_arguments, for_variants
from ..loop.call import TunedCall
from ..loop.identity import held_token
from ..loop.operator import Boundary, Depth, Operator, Variants
from .arguments import NO_ARRAY, Blocked, wrapped
from .depths import halos_of
from .mapping import OPTIONS, Mapper
from .types import Array
from .whole import WholeArrayOperator


def adaptive_map_blocks(
    variants: Variants | Operator,
    x: da.Array | ArrayLike | NoDefault = no_default,
    /,
    *args: Any,
    name: str | None = None,
    depth: Depth | list[Depth] | None = None,
    boundary: Boundary | list[Boundary] | None = None,
    context: Callable[..., Sequence[float]] | Sequence[float] | None = None,
    trim: bool = True,
    align_arrays: bool | None = None,
    allow_rechunk: bool | None = None,
    probe: bool = False,
    verify: bool | float | Callable[[Array, Array], bool] = False,
    variant: str | None = None,
    policy: str | type[Policy] = "auto",
    dynamic: Dynamic | None = None,
    seed: int | None = None,
    variant_kwargs: Mapping[str, object] | None = None,
    **kwargs: Any,
) -> da.Array:
    """Map the fastest of several equivalent functions over the blocks of an array.

    Parameters
    ----------
    variants
        A list or dict of functions, a ``grid``, or an ``Operator``. The first is the reference.
    x
        A Dask array. Any other array is split into blocks, lazily. As in ``map_blocks``, the
        array may come later among the arguments, or be left out if ``chunks`` is given.
    *args
        Dask arrays arrive block by block, and so do in-memory arrays with the shape of an
        in-memory ``x``. Anything else, such as a kernel, arrives whole.
    name
        Name of the tuner. By default it is derived from the variants.
    align_arrays
        True splits all arrays at the same places, and False leaves them as they are. By default
        they are split, but without a halo one that is a single chunk and has a shape of its own
        arrives whole.
    depth, boundary, trim
        As for ``dask.array.map_overlap``, with ``"mirror"`` as one more boundary. For a
        DataArray, a dict may name dimensions. The default is the operator's own halo, if any.
    allow_rechunk
        True joins chunks that are thinner than the halo, as ``map_overlap`` does, and False keeps
        them. By default they are kept, with a warning.
    context
        A function of the variants' arguments that gives numbers which predict the fastest.
    probe
        Try variants on a corner of a block first. They must then accept smaller blocks.
    verify
        Check variants against the reference: True, a number of rounds, a relative tolerance or a
        comparison. It also warns if ``depth`` is too shallow.
    variant
        Run only the variant of this name.
    policy, dynamic, seed
        As for ``Tuner``.
    variant_kwargs
        Keywords for the variants whose names this function has too, such as ``seed``.
    **kwargs
        Options of ``map_blocks`` (``dtype``, ``meta``, ``chunks``, ``drop_axis``, ``new_axis``,
        ``enforce_ndim``). The rest are passed to the variants.

    Returns
    -------
    dask.array.Array

    Examples
    --------
    >>> import numpy as np
    >>> x = np.arange(4.0)
    >>> adaptive_map_blocks({"power": lambda b: b**2, "product": lambda b: b * b}, x).compute()
    array([0., 1., 4., 9.])
    """
    operator = as_operator(adaptive_map_blocks, variants)
    options = {key: value for key in OPTIONS if (value := kwargs.pop(key, None)) is not None}
    tuning = {
        "name": name,
        "context": context,
        "variant": variant,
        "dynamic": dynamic,
        "seed": seed,
    }
    halo = {"depth": depth, "boundary": boundary}
    ours = {**tuning, **halo, "verify": verify or None, "probe": probe or None}
    keywords = for_variants(operator, ours, kwargs, variant_kwargs)
    settings: dict[str, Any] = {**tuning, "verify": verify, "policy": policy}
    if isinstance(operator, WholeArrayOperator):
        _check_whole(operator, x, args, keywords, {**halo, **options})
        return operator.apply(settings, x, *args, **keywords)

    values = wrapped(x, args, "chunks" in options)
    label, reference = next(iter(operator.variants.items()))
    asked = tuple(key for key in ("block_id", "block_info") if has_keyword(reference, key))
    known = *keywords, *asked
    check_arguments(adaptive_map_blocks, reference, repr(label), len(values), known, OPTIONS)
    tuned = partial(TunedCall, operator, inputs=held_token(values, keywords), **settings)

    own_depth, own_boundary = operator.halo(*values, **keywords)
    depth = own_depth if depth is None else depth
    boundary = own_boundary if boundary is None else boundary
    given = args if x is no_default else (x, *args)
    blocked = Blocked(values, keywords, halos_of(values, given, depth, boundary))
    blocked.align(reference, align_arrays)

    mapper = Mapper(blocked, reference, options, tuned, trim, probe)
    if operator.local and not (asked or verify or allow_rechunk is False) and mapper.takes_boxes:
        return mapper.over_boxes()
    if allow_rechunk is None and operator.local and not asked:
        allow_rechunk = True
    # Chunks that the user gives for the result are those of the blocks as they are.
    blocked.join_thin_chunks(False if "chunks" in options else allow_rechunk)
    return mapper.over_blocks(asked, bool(verify), checks_depth=depth is not None)


def _check_whole(
    operator: WholeArrayOperator,
    x: object,
    args: Sequence[object],
    kwargs: Mapping[str, object],
    unused: Mapping[str, object],
) -> None:
    if x is no_default:
        raise TypeError(NO_ARRAY)
    kind = type(operator).__name__
    if clash := [key for key, value in unused.items() if value is not None]:
        raise TypeError(
            f"{kind} works out its own halo and result; "
            f"drop {' and '.join(clash)}, and set its own options instead"
        )
    if own := [key for key in kwargs if has_keyword(type(operator).__init__, key)]:
        raise TypeError(f"{own[0]}= belongs to the operator: {kind}({own[0]}={kwargs[own[0]]!r})")
    check_arguments(adaptive_map_blocks, operator.apply, kind, 2 + len(args), kwargs)
