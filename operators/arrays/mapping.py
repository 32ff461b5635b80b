"""The graph of a user's variants: over blocks, or for a local operator over any boxes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import unpack_collections
from dask.tokenize import normalize_token

from ..loop.call import TunedCall
from ..loop.checks.text import TextDtypes
from .arguments import Blocked
from .block_call import BlockCall, Declaration
from .depths import DepthCheck
from .halo.boxes import Local, map_boxes, padded
from .halo.padding import Halo
from .halo.trim import Trim, cut
from .samples import Corner, inferred_meta
from .types import Array, Box, Shape

#: Those of ``map_blocks``.
OPTIONS = ("dtype", "meta", "chunks", "drop_axis", "new_axis", "enforce_ndim", "token")
_RESHAPING = {"chunks", "drop_axis", "new_axis"}
#: For each value, of a function that we know nothing of.
_UNKNOWN_NANOSECONDS = 50


@dataclass
class Mapper:
    blocked: Blocked
    reference: Callable[..., object]
    options: dict[str, Any]
    #: Makes the ``TunedCall``, given what only the graph knows.
    tuned: Callable[..., TunedCall]
    trim: bool
    probe: bool

    @property
    def takes_boxes(self) -> bool:
        """Whether the arguments are arrays in the same blocks, and plain values."""
        blocked = self.blocked
        others = [value for at, value in enumerate(blocked.values) if at not in blocked.halos]
        is_lazy = unpack_collections(others, blocked.keywords)[0]
        are_alike = len({x.chunks for x in blocked.arrays.values()}) == 1
        return are_alike and not is_lazy and _RESHAPING.isdisjoint(self.options)

    def over_boxes(self) -> da.Array:
        blocked, groups = self.blocked, self.blocked.groups
        x, meta = blocked.values[blocked.lead], self._meta(self._padded())
        meta = da.utils.meta_from_array(meta, x.ndim, self.options.get("dtype"))
        call, settle = self._call(math.prod(map(len, groups)), blocked.arrays)
        others = {at: value for at, value in enumerate(blocked.values) if at not in blocked.halos}
        trimmed = blocked.halos[blocked.lead] if self.trim else None
        function = LocalCall(call, others, blocked.keywords, trimmed, x.shape)
        inputs = [(blocked.values[at], halo) for at, halo in blocked.halos.items()]
        return settle(map_boxes(function, inputs, meta, groups))

    def over_blocks(self, asked: tuple[str, ...], verify: bool, checks_depth: bool) -> da.Array:
        """``asked`` are the keywords that the variants take from ``map_blocks``."""
        blocked, inputs, trimming = self.blocked, self._padded(), None
        options = {**self.options, "meta": self._meta(inputs)}
        if blocked.has_halo and (halo := blocked.halos[blocked.lead]):
            chunks = blocked.values[blocked.lead].chunks
            if self.trim:
                trimming = Trim.of(halo, chunks, options)
            else:
                options.setdefault("chunks", chunks)
        arrays, keywords = blocked.arrays, dict(blocked.keywords)
        rounds = max((math.prod(x.numblocks) for x in arrays.values()), default=None)
        reshapes = not _RESHAPING.isdisjoint(options)
        call, settle = self._call(rounds, {at: inputs[at] for at in arrays}, reshapes)
        # A function that asks where its block lies cannot be given a part of one.
        is_checked = verify and checks_depth and arrays and not asked
        check = DepthCheck.of(arrays, [*blocked.halos.values()], options) if is_checked else None
        # Dask computes the collections among the keywords that it is given.
        kept = {key: keywords.pop(key) for key in ("name", "func", *OPTIONS) if key in keywords}
        function = BlockCall(call, asked, trimming if verify else None, kept, check)
        result = settle(da.map_blocks(function, *inputs, **options, **keywords))
        return trimming.apply(result) if trimming else result

    def _padded(self) -> list[Any]:
        halos, values = self.blocked.halos, enumerate(self.blocked.values)
        return [padded(value, halos[at]) if at in halos else value for at, value in values]

    def _meta(self, inputs: list[Any]) -> Any:
        if "meta" in self.options:
            return self.options["meta"]
        if "dtype" not in self.options:
            return inferred_meta(self.reference, inputs, self.blocked.halos, self.blocked.keywords)
        like = next(iter(self.blocked.arrays.values()), np.empty(0))
        return da.utils.meta_from_array(like, dtype=self.options["dtype"])

    def _call(
        self, rounds: int | None, arrays: dict[int, da.Array], reshapes: bool = False
    ) -> tuple[TunedCall, Callable[[da.Array], da.Array]]:
        """The call, and a function that tells its checks what result was declared."""
        at, halos = tuple(arrays), tuple(self.blocked.halos.values())
        declaration, text = Declaration(arrays, reshapes), TextDtypes()

        def settle(result: da.Array) -> da.Array:
            declaration.settle(result)
            text.settle(result._meta)
            return result

        call = self.tuned(
            size=partial(_elements, at[0]) if at else None,
            sample=Corner(at, halos) if self.probe and at else None,
            rounds=rounds,
            blocks=at,
            declared=declaration,
            finish=text,
            whole=self.blocked.whole,
        )
        return call, settle


def _elements(at: int, /, *args: object, **kwargs: object) -> float:
    return float(max(math.prod(getattr(args[at], "shape", ())), 1))


@dataclass(frozen=True)
class LocalCall(Local):
    call: TunedCall
    #: The arguments that arrive whole, by position and by keyword.
    others: Mapping[int, object]
    keywords: Mapping[str, object]
    #: The halo that the variants leave on their results, in an array of this shape.
    trimmed: Halo | None
    shape: Shape

    @property
    def __name__(self) -> str:
        return self.call.__name__

    def __call__(self, box: Box, /, *padded: Any) -> Array:
        blocks, count = iter(padded), len(padded) + len(self.others)
        args = (self.others[at] if at in self.others else next(blocks) for at in range(count))
        result: Array = self.call.run(tuple(args), dict(self.keywords))
        if not self.trimmed:
            return result
        along = zip(self.trimmed.borders, box, self.shape, strict=True)
        return cut(result, tuple(border.pads(*ends, length) for border, ends, length in along))

    def seconds(self, shape: Shape) -> float:
        return 1e-9 * _UNKNOWN_NANOSECONDS * math.prod(shape)

    def __dask_tokenize__(self) -> object:
        return normalize_token(vars(self))
