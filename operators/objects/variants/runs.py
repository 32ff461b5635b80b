"""Variants that join runs and never look at a pixel: in NumPy, and compiled."""

from __future__ import annotations

import sys

import numpy as np

from ...arrays.types import Array, DType
from ...stencil.variant import Variant
from ..connectivity import numbered, reaches, roots, touching
from .base import Foreground


def _as_graph(block: Foreground) -> Array:
    pairs = touching(*block.positions(), block.structure, block.mask.shape)
    return numbered(roots(len(block.starts), *pairs))


def _in_a_loop(block: Foreground) -> Array:
    from .loops import join_runs

    steps = np.array(list(reaches(block.structure, block.mask.shape)), np.int64).reshape(-1, 2)
    return join_runs(*block.positions(), steps)


def _startup(dtype: DType) -> float:
    return 0.0 if f"{__package__}.loops" in sys.modules else 0.1 if "numba" in sys.modules else 0.7


GRAPH = Variant(_as_graph, lambda block: 1e5 + (20 + 22 * block.earlier_rows) * len(block.starts))
LOOP = Variant(
    _in_a_loop,
    lambda block: 3e4 + (4 + 8 * block.earlier_rows) * len(block.starts),
    needs="numba",
    startup=_startup,
)
