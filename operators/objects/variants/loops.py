"""The loop of the compiled variant. Importing this module imports Numba."""

from __future__ import annotations

import numpy as np

from cuttlefish_dask.process.compiling import compiled

from ...arrays.types import Array


def _join_runs(starts: Array, stops: Array, reaches: Array) -> Array:
    """Union-find in which a parent always comes before its child."""
    parent = np.arange(len(starts))
    for reach in range(len(reaches)):
        low, high, first = reaches[reach, 0], reaches[reach, 1], 0
        for run in range(len(starts)):
            while stops[first] <= starts[run] + low:
                first += 1
            other = first
            while starts[other] < stops[run] + high:
                a, b = run, other
                while parent[a] != a:
                    parent[a] = parent[parent[a]]
                    a = parent[a]
                while parent[b] != b:
                    parent[b] = parent[parent[b]]
                    b = parent[b]
                parent[max(a, b)] = min(a, b)
                other += 1
    count = 0
    for run in range(len(starts)):
        if parent[run] == run:
            count += 1
            parent[run] = count
        else:
            parent[run] = parent[parent[run]]
    return parent


join_runs = compiled(_join_runs, nogil=True)
