"""The tuned operator: join one partition with a lookup."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cuttlefish_dask.process.extras import obstacle

from ..loop.operator import Operator
from .exactness.assembly import assemble
from .exactness.lookup import Lookup, all_pairs
from .keys.codes import Keys
from .sides.columns import Mask, Positions, Rows
from .sides.layout import LEFT, Layout
from .variants.table import VARIANTS, Cost

#: What even an empty round costs, in rows.
_FIXED_ROWS = 10_000
#: Rough nanoseconds a row that every variant spends on keys, and on each column of the result.
_SHARED_COST = 25
#: And on hashing keys and checking the matches, where a key is more than one number.
_HASHING_COST = 300
_IMPORT_SECONDS = 0.3
_LEAST_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Block:
    """The input of one round."""

    rows: Rows
    lookup: Lookup
    #: Whether other partitions meet this lookup too. Then no one round knows what went unmatched.
    shared: bool
    #: For each side, how many rows at its end are copies. Their originals are reported elsewhere.
    copies: tuple[int, int] = (0, 0)


class Joined(NamedTuple):
    frame: pd.DataFrame
    #: The rows of a shared lookup that found a match, if the type of join needs to know.
    matched: Mask | None


class LocalJoin(Operator):
    only_computes = vetted = True

    def __init__(self) -> None:
        super().__init__({name: partial(join_block, variant=name) for name in VARIANTS})

    def size(self, block: Block, /) -> float:
        built = 0 if block.shared else block.lookup.rows.length
        return _FIXED_ROWS + block.rows.length + built

    def excluded(self, block: Block, /) -> Mapping[str, str]:
        if block.lookup.layout.how == "cross":
            return dict.fromkeys(list(VARIANTS)[1:], "a cross join has no keys")
        absent = {name: why for name, each in VARIANTS.items() if (why := obstacle(each.module))}
        return block.lookup.coded().unsuited | absent

    def sample(self, fraction: float, block: Block, /) -> tuple[Block] | None:
        # Cut down, a lookup would fit the cache and match little, so only a shared one is probed.
        if not block.shared:
            return None
        length = min(block.rows.length, max(_LEAST_SAMPLE, int(fraction * block.rows.length)))
        return (replace(block, rows=block.rows.take(np.arange(length))),)

    def guess(self, block: Block, /) -> Mapping[str, float]:
        held, probes = block.lookup.rows.length, block.rows.length
        built = 0 if block.shared else held
        per_row = _SHARED_COST * (1 + len(block.lookup.layout.columns))
        shared = (per_row + _HASHING_COST * _is_hashed(block)) * self.size(block)
        return {
            name: 1e-9 * (shared + cost.build * built + cost.rebuild * held + cost.probe * probes)
            for name, cost in _costs(block).items()
        }

    def startup(self, variant: str, block: Block, /) -> float:
        module = VARIANTS[variant].module
        seconds = _IMPORT_SECONDS if module and module not in sys.modules else 0.0
        lookup = block.lookup
        if block.shared and lookup.layout.how != "cross" and variant not in lookup.coded().tables:
            seconds += 1e-9 * _costs(block)[variant].build * lookup.rows.length
        return seconds

    def __dask_tokenize__(self) -> tuple[str, ...]:
        return "LocalJoin", *self.variants

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LocalJoin, ()


def _is_hashed(block: Block) -> bool:
    return block.lookup.layout.how != "cross" and not block.lookup.coded().keys.exact


def _costs(block: Block) -> dict[str, Cost]:
    if _is_hashed(block):
        return {name: variant.hashed_cost or variant.cost for name, variant in VARIANTS.items()}
    layout, side = block.lookup.layout, block.lookup.side
    ordered = len(layout.keys[side]) == 1 and all(
        _looks_ordered(rows, layout, s)
        for rows, s in [(block.rows, 1 - side), (block.lookup.rows, side)]
    )
    return {
        n: v.ordered_cost if ordered and v.ordered_cost else v.cost for n, v in VARIANTS.items()
    }


def _looks_ordered(rows: Rows, layout: Layout, side: int) -> bool:
    keys = rows.arrays[layout.keys[side][0]]
    if keys.dtype.kind not in "iuMm":
        return False
    return bool(pd.Index(keys[:: rows.length // 32 + 1]).is_monotonic_increasing)


def join_block(block: Block, variant: str) -> Joined:
    """A whole round, from reading the keys to the finished frame."""
    lookup, layout = block.lookup, block.lookup.layout
    side, length = 1 - lookup.side, block.rows.length
    if layout.how == "cross":
        probes, builds = all_pairs(np.arange(length), np.arange(lookup.rows.length))
    else:
        probes, builds = lookup.pairs(Keys.of(block.rows, layout, side), variant)
    matched = _marked(builds, lookup.rows.length) if layout.reports_alone(lookup.side) else None
    parts = [(probes, builds)] if layout.kind.pairs else []
    in_order = False
    if layout.reports_alone(side):
        hit = _marked(probes, length)
        alone = _alone(layout, hit, block.copies[side])
        in_order = layout.kind.pairs and len(probes) == hit.sum() and not block.copies[side]
        if in_order:
            # Every row appears once, so its columns need no reordering.
            partners = np.full(length, -1)
            partners[probes] = builds
            parts = [(np.arange(length), partners)]
        else:
            parts.append((alone, np.full(len(alone), -1)))
    elif layout.kind.pairs and len(probes) == length:
        in_order = bool((probes[1:] > probes[:-1]).all())
    if matched is not None and not block.shared:
        alone = _alone(layout, matched, block.copies[lookup.side])
        parts.append((np.full(len(alone), -1), alone))
        in_order = in_order and not len(alone)
    if len(parts) == 1:
        probes, builds = parts[0]
    else:
        probes, builds = np.hstack([np.empty((2, 0), np.intp), *parts])
    if block.shared and not in_order and (probes[1:] < probes[:-1]).any():
        # A broadcast keeps the order of the other side's rows, as Dask's does.
        order = np.argsort(probes, kind="stable")
        probes, builds = probes[order], builds[order]
    frame = _frame(lookup, block.rows, None if in_order else probes, builds)
    return Joined(frame, matched if block.shared else None)


def leftovers(lookup: Lookup, matched: Mask, other: Rows) -> pd.DataFrame:
    """The rows of a shared lookup that stand alone, once every partition has met it."""
    alone = _alone(lookup.layout, matched, 0)
    return _frame(lookup, other, np.full(len(alone), -1), alone)


def _frame(lookup: Lookup, rows: Rows, probes: Positions | None, builds: Positions) -> pd.DataFrame:
    if lookup.side == LEFT:
        return assemble(lookup.layout, (lookup.rows, rows), (builds, probes), len(builds))
    return assemble(lookup.layout, (rows, lookup.rows), (probes, builds), len(builds))


def _marked(positions: Positions, length: int) -> Mask:
    mask = np.zeros(length, bool)
    mask[positions] = True
    return mask


def _alone(layout: Layout, matched: Mask, copies: int) -> Positions:
    originals = matched[: len(matched) - copies]
    return np.flatnonzero(originals if layout.kind.semi else ~originals)
