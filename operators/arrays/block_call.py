"""The function that ``map_blocks`` is given: one round on one block."""

from __future__ import annotations

import inspect
import math
from collections.abc import Collection
from functools import partial
from typing import Any

import dask.array as da
from dask.tokenize import normalize_token

from ..loop.call import TunedCall
from ..loop.checks.forms import Declared, Kind, form_of
from ..loop.hints import Arguments
from .depths import DepthCheck
from .halo.trim import Trim, cut


class Declaration:
    """What the graph says of a block's result. It follows from the rest, and is in no key."""

    _kind: Kind
    _lengths: list[frozenset[int]]

    def __init__(self, arrays: dict[int, da.Array], reshapes: bool) -> None:
        self._types = {at: type(x._meta).__name__ for at, x in arrays.items()}
        self._reshapes = reshapes

    def settle(self, result: da.Array) -> None:
        """Only ``map_blocks`` knows the result's chunks, and it needs the function first."""
        self._kind = form_of(result._meta).kind._replace(ndim=result.ndim)
        # If the blocks are frames, so is the result.
        chunks = result.chunks if isinstance(result, da.Array) else ((math.nan,),) * result.ndim
        unknown = [any(map(math.isnan, sizes)) for sizes in chunks]
        self._lengths = [frozenset(() if u else s) for u, s in zip(unknown, chunks, strict=True)]

    def __call__(self, args: Arguments) -> Declared:
        blocks = [form_of(args[at]) for at in self._types]
        kinds = tuple(block.kind for block in blocks)
        # Dask's meta often misses that blocks are masked.
        sure = all(self._lengths) and [kind.type for kind in kinds] == list(self._types.values())
        if self._reshapes:
            lengths = tuple(self._lengths) if all(self._lengths) else None
            return Declared(self._kind, lengths, sure, kinds)
        found: list[Collection[int]] = []
        for axis, declared in enumerate(self._lengths, -len(self._lengths)):
            given = {block.shape[axis] for block in blocks if len(block.shape) >= -axis}
            found.append(given & declared or given)
        return Declared(self._kind, tuple(found), sure, kinds)

    def __dask_tokenize__(self) -> str:
        return "declaration"


class BlockCall:
    """It asks ``map_blocks`` for the keywords that the reference takes.

    Parameters
    ----------
    ignored
        The halo, which verifying leaves out.
    kwargs
        For the variants, under names that ``map_blocks`` would take for its own.
    depth_check
        Under ``verify``, where there is a depth.
    """

    def __init__(
        self,
        call: TunedCall,
        keywords: tuple[str, ...],
        ignored: Trim | None,
        kwargs: dict[str, object],
        depth_check: DepthCheck | None = None,
    ) -> None:
        self.call, self.keywords, self.ignored, self.kwargs = call, keywords, ignored, kwargs
        self.depth_check, self.__name__ = depth_check, call.__name__

    @property
    def __signature__(self) -> inspect.Signature:
        names = sorted(
            {*self.keywords, *(["block_id"] if self.ignored or self.depth_check else [])}
        )
        return inspect.Signature(
            [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY) for key in names]
        )

    def __call__(self, /, *args: Any, **kwargs: Any) -> object:
        kwargs.update(self.kwargs)
        if not (self.ignored or self.depth_check):
            return self.call.run(args, kwargs)
        block_id = kwargs["block_id"] if "block_id" in self.keywords else kwargs.pop("block_id")
        compared = partial(cut, pads=self.ignored.at(block_id)) if self.ignored else None
        audit = partial(self.depth_check, block_id) if self.depth_check else None
        return self.call.run(args, kwargs, compared, audit)

    def __dask_tokenize__(self) -> object:
        return normalize_token((type(self), vars(self)))
