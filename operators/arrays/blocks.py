"""``map_blocks`` and ``map_overlap`` with a choice of functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.typing import NoDefault, no_default
from dask.utils import has_keyword
from numpy.typing import ArrayLike

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic

from ..loop import argument_checks
from ..loop.call import TunedCall
from ..loop.checks.text import TextDtypes
from ..loop.identity import held_token
from ..loop.operator import Boundary, Depth, Operator, Variants
from .alignment import aligned, paired
from .block_call import BlockCall, Declaration
from .depths import DepthCheck, halos_of
from .halo.trim import Trim
from .inputs import (
    as_dask_array,
    beside,
    in_blocks,
    is_labelled,
    matched,
    padded,
    shares_labels,
    unlabelled,
)
from .samples import Corner, inferred_meta
from .types import Array
from .whole import WholeArrayOperator

_NO_ARRAY = "the array is missing: adaptive_map_blocks([reference, other], array)"
_MAP_BLOCKS_OPTIONS = ("dtype", "meta", "chunks", "drop_axis", "new_axis", "enforce_ndim", "token")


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
    probe: bool = False,
    verify: bool | int | Callable[[Array, Array], bool] = False,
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
        A list or dict of functions, or an ``Operator``. The first is the reference.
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
    context
        A function of the variants' arguments that gives numbers which predict the fastest.
    probe
        Try variants on a corner of a block first. They must then accept smaller blocks.
    verify
        Check variants against the reference: True, a number of rounds, or a comparison. It also
        warns if ``depth`` is too shallow.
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
    >>> x = np.arange(4.0)
    >>> adaptive_map_blocks({"power": lambda b: b**2, "product": lambda b: b * b}, x).compute()
    array([0., 1., 4., 9.])
    """
    operator = argument_checks.as_operator(adaptive_map_blocks, variants)
    given = {key: kwargs.pop(key, None) for key in _MAP_BLOCKS_OPTIONS}
    options = {key: value for key, value in given.items() if value is not None}
    kwargs.pop("allow_rechunk", None)  # A halo may span blocks, so there is never a need.
    tuning: dict[str, Any] = {
        "name": name,
        "context": context,
        "variant": variant,
        "dynamic": dynamic,
        "seed": seed,
    }
    halo = {"depth": depth, "boundary": boundary}
    ours = {**tuning, **halo, "verify": verify or None, "probe": probe or None}
    keywords = argument_checks.for_variants(operator, ours, kwargs, variant_kwargs)
    if isinstance(operator, WholeArrayOperator):
        _check_whole(operator, x, args, keywords, {**halo, **options})
        return operator.apply({**tuning, "verify": verify, "policy": policy}, x, *args, **keywords)
    inputs = _wrapped(x, args, "chunks" in options)
    token = held_token(inputs, keywords)
    tuned = partial(TunedCall, operator, verify=verify, policy=policy, inputs=token, **tuning)

    label, reference = next(iter(operator.variants.items()))
    asked = tuple(key for key in ("block_id", "block_info") if has_keyword(reference, key))
    known = *keywords, *asked
    argument_checks.check_arguments(
        adaptive_map_blocks, reference, repr(label), len(inputs), known, given
    )
    own_depth, own_boundary = operator.halo(*inputs, **keywords)
    at = [i for i, value in enumerate(inputs) if isinstance(value, da.Array)]
    arrays = [inputs[i] for i in at]
    sources = args if x is no_default else (x, *args)
    depth = own_depth if depth is None else depth
    boundary = own_boundary if boundary is None else boundary
    halos = halos_of(arrays, [sources[i] for i in at], depth, boundary)
    if align_arrays is None and not any(halos):
        arrays = paired(reference, inputs, dict(zip(at, arrays, strict=True)), keywords)
    elif align_arrays is not False and (any(halos) or len(arrays) > 1):
        arrays = aligned(arrays)
    for i, array, each in zip(at, arrays, halos, strict=True):
        inputs[i] = padded(array, each)

    if "dtype" in options:
        like = arrays[0] if arrays else np.empty(0)
        options.setdefault("meta", da.utils.meta_from_array(like, dtype=options["dtype"]))
    elif "meta" not in options:
        halo_of = dict(zip(at, halos, strict=True))
        options["meta"] = inferred_meta(reference, inputs, halo_of, keywords)
    trimming = None
    if any(halos):
        # As in map_overlap, the first array of the highest rank decides what is trimmed.
        lead, its_halo = max(zip(arrays, halos, strict=True), key=lambda pair: pair[0].ndim)
        if its_halo and trim:
            trimming = Trim.of(its_halo, lead.chunks, options)
        elif its_halo:
            options.setdefault("chunks", lead.chunks)
    reshapes = not options.keys().isdisjoint(("chunks", "drop_axis", "new_axis"))
    declaration, text = Declaration({i: inputs[i] for i in at}, reshapes), TextDtypes()
    rounds = max((math.prod(array.numblocks) for array in arrays), default=None)
    blocks = dict(zip(at, arrays, strict=True))
    in_parts = [i for i in at if i == at[0] or math.prod(blocks[i].numblocks) > 1 or rounds == 1]
    call = tuned(
        size=partial(_elements, at[0]) if at else None,
        sample=Corner(tuple(at), tuple(halos)) if probe and at else None,
        rounds=rounds,
        blocks=tuple(at),
        declared=declaration,
        finish=text,
        whole=[*(i for i in range(len(inputs)) if i not in in_parts), *keywords],
    )
    # A function that asks where its block lies cannot be given a part of one.
    checked = verify and at and depth is not None and not asked
    depth_check = DepthCheck.of(blocks, halos, options) if checked else None
    # Dask computes the collections among the keywords that it is given.
    kept = {key: keywords.pop(key) for key in ("name", "func", *given) if key in keywords}
    function = BlockCall(call, asked, trimming if verify else None, kept, depth_check)
    result = da.map_blocks(function, *inputs, **options, **keywords)
    declaration.settle(result)
    text.settle(result._meta)
    return trimming.apply(result) if trimming else result


def _check_whole(
    operator: WholeArrayOperator,
    x: object,
    args: Sequence[object],
    kwargs: Mapping[str, object],
    unused: Mapping[str, object],
) -> None:
    if x is no_default:
        raise TypeError(_NO_ARRAY)
    kind = type(operator).__name__
    if clash := [key for key, value in unused.items() if value is not None]:
        raise TypeError(
            f"{kind} works out its own halo and result; "
            f"drop {' and '.join(clash)}, and set its own options instead"
        )
    if own := [key for key in kwargs if has_keyword(type(operator).__init__, key)]:
        raise TypeError(f"{own[0]}= belongs to the operator: {kind}({own[0]}={kwargs[own[0]]!r})")
    argument_checks.check_arguments(
        adaptive_map_blocks, operator.apply, kind, 2 + len(args), kwargs
    )


def _wrapped(x: object, args: Sequence[object], has_chunks: bool) -> list[Any]:
    """The arguments, with Dask arrays for those that are to arrive block by block."""
    rest = [unlabelled(arg) if is_labelled(arg) else arg for arg in args]
    if x is no_default and not has_chunks:
        raise TypeError(_NO_ARRAY)
    plain = not (isinstance(x, list | tuple) or isinstance(getattr(x, "shape", None), tuple))
    if plain and (has_chunks or any(isinstance(arg, da.Array) for arg in rest)):
        return rest if x is no_default else [x, *rest]
    first = as_dask_array(x)

    def wrap(arg: object) -> object:
        if shares_labels(arg, x):
            return beside(arg, x, first)
        if is_labelled(arg) and is_labelled(x):
            arg = matched(arg, x)
        bare = unlabelled(arg) if is_labelled(arg) else arg
        if isinstance(x, np.ndarray) and isinstance(bare, np.ndarray) and bare.shape == x.shape:
            return in_blocks(unlabelled(bare), first.chunks)
        return bare

    return [first, *map(wrap, args)]


def _elements(at: int, /, *args: object, **kwargs: object) -> float:
    return float(max(math.prod(getattr(args[at], "shape", ())), 1))
