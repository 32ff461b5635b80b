"""Cut partitions into pieces for the shuffle, and put the pieces together again.

Each piece crosses Dask's shuffle as one row that holds its pickled arrays. The shuffle then sorts a
few rows rather than millions, and converts no column to Arrow and back, which would change lists,
mixed objects and categories.
"""

from __future__ import annotations

import pickle
from typing import NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pyarrow as pa

from cuttlefish_dask.operators.join.keys import Keys
from cuttlefish_dask.operators.join.layout import Layout
from cuttlefish_dask.operators.join.rows import Positions, Rows, has_unknown_categories
from cuttlefish_dask.operators.join.sieve import Sieve

#: The name under which Dask's shuffles expect each row's destination.
TARGET = "_partitions"


class CommonKey(NamedTuple):
    """One side's rows with this hash are dealt out; the other's are copied to meet them."""

    hash: int
    side: int
    #: The number of partitions, starting from the key's own.
    width: int


class Routing(NamedTuple):
    npartitions: int
    common: tuple[CommonKey, ...] = ()


def scatter(
    frame: pd.DataFrame,
    layout: Layout,
    side: int,
    routing: Routing,
    sieve: Sieve | None,
    origin: int,
) -> pd.DataFrame:
    count = routing.npartitions
    rows = Rows.of(frame, layout, side)
    keys = Keys.of(rows, layout, side)
    targets = (((keys.hashes >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)).view(np.int64)
    dropped = count
    if sieve is not None:
        targets[sieve.rejects(keys.hashes)] = dropped
    if layout.only_filters(side) and not layout.unique[side]:
        targets[keys.repeats()] = dropped
    hopeless = None if layout.match_missing else keys.missing
    if hopeless is not None:
        anywhere = (origin + np.arange(hopeless.sum())) % count
        targets[hopeless] = anywhere if layout.kind.unmatched[side] else dropped

    pieces: list[tuple[int, bytes]] = []
    for key in routing.common:
        chosen = (keys.hashes == np.uint64(key.hash)) & (targets != dropped)
        found = np.flatnonzero(chosen if hopeless is None else chosen & ~hopeless)
        if not len(found):
            continue
        home = int(targets[found[0]])
        if key.side == side:
            # One row of each key stays, so that the other side's originals still find their match.
            movable = found[Keys.of(rows.take(found), layout, side).repeats()]
            targets[movable] = (home + (origin + np.arange(len(movable))) % key.width) % count
        else:
            copy = _pack(rows.take(found), origin, is_copy=True)
            pieces += [((home + step) % count, copy) for step in range(1, key.width)]

    # A partition that gets no rows must still learn what type the categories have.
    announce = origin == 0 and any(map(has_unknown_categories, layout.dtypes[side].values()))
    for target, positions in enumerate(_split(targets, count)):
        if len(positions) or announce:
            pieces.append((target, _pack(rows.take(positions), origin, is_copy=False)))
    return pieces_frame(pieces)


def collect(pieces: pd.DataFrame, layout: Layout, side: int) -> tuple[Rows, int]:
    """The rows in an order that timing does not affect, and how many at the end are copies."""
    loaded = [pickle.loads(piece.as_buffer()) for piece in pa.array(pieces["piece"].array)]
    loaded.sort(key=lambda piece: piece[:2])
    sources = layout.sources[side]
    parts = [Rows(dict(zip(sources, arrays, strict=True)), len(arrays[0])) for *_, arrays in loaded]
    copies = sum(len(arrays[0]) for is_copy, _, arrays in loaded if is_copy)
    return Rows.concat(parts, layout, side).contiguous(), copies


def pieces_frame(pieces: list[tuple[int, bytes]]) -> pd.DataFrame:
    targets = np.array([target for target, _ in pieces], np.int64)
    contents = pa.array([content for _, content in pieces], pa.large_binary())
    return pd.DataFrame({TARGET: targets, "piece": pd.arrays.ArrowExtensionArray(contents)})


def _pack(rows: Rows, origin: int, is_copy: bool) -> bytes:
    return bytes(cloudpickle.dumps((is_copy, origin, list(rows.arrays.values()))))


def _split(targets: Positions, count: int) -> list[Positions]:
    # NumPy sorts small integers by radix.
    order = np.argsort(targets.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(targets, minlength=count)[:count]))[:count]
