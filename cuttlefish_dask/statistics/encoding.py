"""A variant's tally and record as one row of floats.

Rows are what heartbeats carry. In this form the model store merges a thousand workers' states
in a few array operations. A row is the tally, four :class:`Moments`, and the co-moments.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields
from functools import cache

import numpy as np

from cuttlefish_dask.statistics.moments import CoMoments, Floats, Moments
from cuttlefish_dask.statistics.records import Record, Tally, vector_length

TALLIES = tuple(field.name for field in fields(Tally))
MOMENTS = ("rewards", "first", "probed", "hinted")
_FIRST = len(TALLIES)
_LINEAR = _FIRST + 4 * len(MOMENTS)
#: Columns that cannot be negative: all of the tally, and every count, weight and spread.
_UNSIGNED = np.array([c for c in range(_LINEAR + 2) if c < _FIRST or (c - _FIRST) % 4 != 2])
_COUNTS = np.arange(_FIRST, _LINEAR + 1, 4)
_LARGEST = 1e290


@cache
def row_length(features: int) -> int:
    length = vector_length(features)
    return _LINEAR + 2 + length + length * length


def encode(variants: Iterable[tuple[Tally, Record]], features: int) -> Floats:
    values: list[float] = []
    for tally, record in variants:
        values += [getattr(tally, name) for name in TALLIES]
        for name in MOMENTS:
            moments = getattr(record, name)
            values += (moments.count, moments.weight, moments.mean, moments.m2)
        linear = record.linear
        values += (linear.count, linear.weight, *linear.mean.tolist(), *linear.m2.ravel().tolist())
    return np.array(values, dtype=np.float64).reshape(-1, row_length(features))


def decode(row: Floats, features: int) -> tuple[Tally, Record]:
    values = row[: _LINEAR + 2].tolist()
    record = Record(features)
    for name, start in zip(MOMENTS, range(_FIRST, _LINEAR, 4), strict=True):
        setattr(record, name, Moments(*values[start : start + 4]))
    if length := vector_length(features):
        rest = row[_LINEAR + 2 :].copy()
        m2 = rest[length:].reshape(length, length)
        record.linear = CoMoments(values[-2], values[-1], rest[:length], m2)
    return Tally(*values[:_FIRST]), record


def to_bytes(rows: Floats) -> bytes:
    return rows.astype("<f8", copy=False).tobytes()


def from_bytes(data: bytes, features: int) -> Floats:
    return np.frombuffer(data, dtype="<f8").reshape(-1, row_length(features))


def check(rows: Floats) -> None:
    """Raise ValueError unless the rows could have come from real observations."""
    if not np.abs(rows).max() < _LARGEST:
        raise ValueError("a statistic is not finite")
    if rows.take(_UNSIGNED, axis=1).min() < 0:
        raise ValueError("a count, time or spread is negative")
    if np.logical_xor(rows.take(_COUNTS, axis=1), rows.take(_COUNTS + 1, axis=1)).any():
        raise ValueError("a count and its weight disagree")


def pool(stack: Floats, features: int, signs: Floats | None = None) -> Floats:
    """Merge ``(agents, variants, row)`` into ``(variants, row)``.

    An agent whose sign is -1 is taken out of the others instead.
    """
    agents, variants, _ = stack.shape
    if signs is None:
        signs = np.ones(agents)
    merged = np.zeros(stack.shape[1:])
    merged[:, :_FIRST] = np.maximum(np.einsum("a,avk->vk", signs, stack[..., :_FIRST]), 0)
    scalars = stack[..., _FIRST:_LINEAR].reshape(agents, -1, 4)
    merged[:, _FIRST:_LINEAR] = _pool_blocks(scalars, 1, signs).reshape(variants, -1)
    if features:
        merged[:, _LINEAR:] = _pool_blocks(stack[..., _LINEAR:], vector_length(features), signs)
    return merged


def without(total: Floats, part: Floats, features: int) -> Floats:
    """Undo the merge of ``part`` into ``total``."""
    return pool(np.stack([total, part]), features, np.array([1.0, -1.0]))


def _pool_blocks(blocks: Floats, length: int, signs: Floats) -> Floats:
    """Merge ``(agents, n, [count, weight, mean..., m2...])`` over the agents."""
    weights = blocks[..., 1] * signs[:, None]
    means = blocks[..., 2 : 2 + length]
    count, weight = np.einsum("a,an->n", signs, blocks[..., 0]), weights.sum(axis=0)
    present = (count > 0.5) & (weight > 0)
    # Measuring from the heaviest agent's mean keeps a constant's spread at exactly 0.
    origin = means[weights.argmax(axis=0), np.arange(len(weight))]
    deltas = means - origin
    offset = np.einsum("an,ani->ni", weights, deltas) / np.where(present, weight, 1.0)[:, None]
    deltas -= offset
    m2 = np.einsum("ani,anj->nij", deltas * weights[..., None], deltas).reshape(len(weight), -1)
    m2 += np.einsum("a,ank->nk", signs, blocks[..., 2 + length :])
    diagonal = m2[:, :: length + 1]
    np.maximum(diagonal, 0, out=diagonal)
    merged: Floats = np.column_stack([count, weight, origin + offset, m2])
    merged[~present] = 0
    return merged
