"""Decide which partition each row goes to in a shuffle, and collect the rows that arrive."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...frames.expressions.pieces import Piece, pack, split
from ..keys.codes import Keys
from ..keys.hashing import Hashes, in_strips
from ..sides.columns import Positions, Rows
from ..sides.layout import Layout
from .bloom import BloomFilter


class CommonKey(NamedTuple):
    """One side's rows with this hash are dealt out; the other's are copied to meet them."""

    hash: int
    side: int
    #: The number of partitions, starting from the key's own.
    width: int


def scatter(
    layout: Layout,
    count: int,
    common: tuple[CommonKey, ...],
    frame: pd.DataFrame,
    side: int,
    origin: int,
    bloom: BloomFilter | None,
) -> pd.DataFrame:
    rows = Rows.of(frame, layout, side)
    keys = Keys.of(rows, layout, side)
    targets = _homes(keys.hashes, count)
    dropped = count
    if bloom is not None:
        targets[bloom.rejects(keys.hashes)] = dropped
    if layout.only_filters(side) and not layout.unique[side]:
        targets[keys.repeats()] = dropped
    hopeless = None if layout.match_missing else keys.missing
    if hopeless is not None:
        anywhere = (origin + np.arange(hopeless.sum())) % count
        targets[hopeless] = anywhere if layout.kind.unmatched[side] else dropped

    parcels: list[tuple[int, bool, Positions]] = []
    for key in common:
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
            parcels += [((home + step) % count, True, found) for step in range(1, key.width)]

    # The first partition tells every other what its true dtypes are.
    for target, positions in enumerate(split(targets, count)):
        if len(positions) or origin == 0:
            parcels.append((target, False, positions))
    return pack(
        (target, Piece(side, is_copy, (origin, n), list(rows.take(positions).arrays.values())))
        for n, (target, is_copy, positions) in enumerate(parcels)
    )


def collect(pieces: list[Piece], layout: Layout, side: int) -> tuple[Rows, int]:
    """One side's rows, and how many of the last are copies."""
    pieces = [piece for piece in pieces if piece.side == side]
    sources = layout.sources[side]
    parts = [Rows(dict(zip(sources, p.arrays, strict=True)), len(p.arrays[0])) for p in pieces]
    copies = sum(len(piece.arrays[0]) for piece in pieces if piece.is_copy)
    return Rows.concat(parts).contiguous(), copies


def _homes(hashes: Hashes, count: int) -> NDArray[np.unsignedinteger]:
    half, scale = np.uint64(32), np.uint64(count)
    # The least dtype that has room for ``count`` itself. NumPy sorts such integers by radix.
    return in_strips(lambda h: ((h >> half) * scale) >> half, hashes, np.min_scalar_type(count))
