"""``map_blocks`` and ``map_overlap`` with a choice of functions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.tokenize import normalize_token
from dask.utils import has_keyword
from numpy.typing import ArrayLike

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.epochs import Dynamic

from ..loop.identity import held_token
from ..loop.operator import Boundary, Depth, Operator, Variants
from ..loop.rounds import TunedCall
from .halo.axis import borders
from .halo.padding import Halo
from .halo.trim import Trim, cut
from .inputs import aligned, as_dask_array, in_blocks, padded
from .samples import Corner, inferred_meta
from .stencil import Stencil
from .types import Array

_MAP_BLOCKS_OPTIONS = ("dtype", "meta", "chunks", "drop_axis", "new_axis", "enforce_ndim", "token")


def adaptive_map_blocks(
    variants: Variants | Operator,
    x: da.Array | ArrayLike,
    /,
    *args: Any,
    name: str | None = None,
    depth: Depth | list[Depth] | None = None,
    boundary: Boundary | list[Boundary] | None = None,
    context: Callable[..., Sequence[float]] | Sequence[float] | None = None,
    trim: bool = True,
    align_arrays: bool = True,
    probe: bool = False,
    verify: bool | int | Callable[[Array, Array], bool] = False,
    variant: str | None = None,
    policy: str | type[Policy] = "auto",
    dynamic: Dynamic | None = None,
    seed: int | None = None,
    **kwargs: Any,
) -> da.Array:
    """Map the fastest of several equivalent functions over the blocks of an array.

    Parameters
    ----------
    variants
        A list or dict of functions, or an ``Operator``. The first is the reference.
    x
        A Dask array. Any other array is split into blocks, lazily.
    *args
        Dask arrays arrive block by block, and so do in-memory arrays with the shape of an
        in-memory ``x``. Anything else, such as a kernel, arrives whole.
    name
        Name of the tuner. By default it is derived from the variants.
    depth, boundary, trim, align_arrays
        As for ``dask.array.map_overlap``, with ``"mirror"`` as one more boundary. The default
        is the operator's own halo, if it has one.
    context
        A function of the variants' arguments that gives numbers which predict the fastest.
    probe
        Try variants on a corner of a block first. They must then accept smaller blocks.
    verify
        Check variants against the reference: True, a number of rounds, or a comparison.
    variant
        Run only the variant of this name.
    policy, dynamic, seed
        As for ``Tuner``.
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
    operator = variants if isinstance(variants, Operator) else Operator(variants)
    inputs = _wrapped(x, args)
    given = {key: kwargs.pop(key, None) for key in _MAP_BLOCKS_OPTIONS}
    options = {key: value for key, value in given.items() if value is not None}
    kwargs.pop("allow_rechunk", None)  # A halo may span blocks, so there is never a need.
    tuned = partial(
        TunedCall,
        operator,
        name=name,
        context=context,
        verify=verify,
        variant=variant,
        policy=policy,
        dynamic=dynamic,
        seed=seed,
        inputs=held_token(inputs, kwargs),
    )
    if isinstance(operator, Stencil):
        unused = {"depth": depth, "boundary": boundary, **options}
        if clash := [key for key, value in unused.items() if value is not None]:
            raise TypeError(
                f"{type(operator).__name__} works out its own halo and result; "
                f"drop {' and '.join(clash)}, and set its own options instead"
            )
        [whole] = aligned(inputs[:1])
        plan = operator.plan(whole, *args, **kwargs)
        call = tuned(name=plan.name if name is None else name, rounds=math.prod(whole.numblocks))
        meta = np.empty((0,) * whole.ndim, plan.dtype)
        blocks = padded(whole, plan.halo)
        result: da.Array = da.map_blocks(call, blocks, *plan.args, chunks=whole.chunks, meta=meta)
        return result

    own_depth, own_boundary = operator.halo(*inputs, **kwargs)
    at = [i for i, value in enumerate(inputs) if isinstance(value, da.Array)]
    arrays = [inputs[i] for i in at]
    halos = _halos(
        arrays,
        own_depth if depth is None else depth,
        own_boundary if boundary is None else boundary,
    )
    if any(halos) or len(arrays) > 1:
        arrays = aligned(arrays) if align_arrays else arrays
    for i, array, halo in zip(at, arrays, halos, strict=True):
        inputs[i] = padded(array, halo)

    reference = next(iter(operator.variants.values()))
    if "dtype" in options:
        options.setdefault("meta", da.utils.meta_from_array(arrays[0], dtype=options["dtype"]))
    elif "meta" not in options:
        options["meta"] = inferred_meta(
            reference, inputs, dict(zip(at, halos, strict=True)), kwargs
        )
    tuned = partial(
        tuned,
        size=_elements,
        sample=Corner(tuple(at), tuple(halos)) if probe else None,
        rounds=max(math.prod(array.numblocks) for array in arrays),
    )
    # As in map_overlap, the first array of the highest rank decides what is trimmed.
    lead = max(range(len(arrays)), key=lambda i: arrays[i].ndim)
    trimming = Trim.of(halos[lead], arrays[lead].chunks, options) if halos[lead] and trim else None
    if halos[lead] and not trim:
        options.setdefault("chunks", arrays[lead].chunks)
    keywords = tuple(key for key in ("block_id", "block_info") if has_keyword(reference, key))
    function = _BlockCall(tuned, keywords, trimming if verify else None)
    result = da.map_blocks(function, *inputs, **options, **kwargs)
    return trimming.apply(result) if trimming else result


def _wrapped(x: da.Array | ArrayLike, args: Sequence[object]) -> list[Any]:
    first = as_dask_array(x)
    in_memory = isinstance(x, np.ndarray)

    def wrap(arg: object) -> object:
        if in_memory and isinstance(arg, np.ndarray) and arg.shape == first.shape:
            return in_blocks(arg, first.chunks)
        return arg

    return [first, *map(wrap, args)]


def _halos(
    arrays: Sequence[da.Array],
    depth: Depth | list[Depth] | None,
    boundary: Boundary | list[Boundary] | None,
) -> list[Halo]:
    settings = []
    for label, value in ("depth", depth), ("boundary", boundary):
        if isinstance(value, list) and len(value) != len(arrays):
            raise ValueError(
                f"a list for {label} has one entry for each of the {len(arrays)} arrays; "
                "use a tuple or a dict for the axes"
            )
        settings.append(value if isinstance(value, list) else [value] * len(arrays))
    return [Halo(borders(x.ndim, *each)) for x, *each in zip(arrays, *settings, strict=True)]


def _elements(block: Array, /, *args: object, **kwargs: object) -> float:
    return float(max(math.prod(block.shape), 1))


class _BlockCall:
    """A round on one block. It asks ``map_blocks`` for the keywords that the reference takes."""

    def __init__(
        self, tuned: Callable[..., TunedCall], keywords: tuple[str, ...], ignored: Trim | None
    ) -> None:
        self.call, self.keywords, self.ignored = tuned(), keywords, ignored
        # Verifying leaves out the halo, which may be narrower at the array's edge.
        kinds = ignored.kinds() if ignored else ()
        self.verifying = {pads: tuned(compared=partial(cut, pads=pads)) for pads in kinds}
        self.__name__ = self.call.__name__

    @property
    def __signature__(self) -> inspect.Signature:
        names = sorted({*self.keywords, *(["block_id"] if self.ignored else [])})
        return inspect.Signature(
            [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY) for key in names]
        )

    def __call__(self, /, *args: Any, **kwargs: Any) -> object:
        if not self.ignored:
            return self.call(*args, **kwargs)
        block_id = kwargs["block_id"] if "block_id" in self.keywords else kwargs.pop("block_id")
        return self.verifying[self.ignored.at(block_id)](*args, **kwargs)

    def __dask_tokenize__(self) -> object:
        return normalize_token((type(self), self.call, self.keywords, self.ignored))
