"""The loop of the ``simd`` variant. Importing this module imports Numba."""

from __future__ import annotations

from cuttlefish_dask.process.compiling import compiled

from ...arrays.types import Array

#: Sums in progress, few enough to stay in the first-level cache.
_SPAN = 1024


def _accumulate(data: Array, offsets: Array, weights: Array, out: Array) -> None:
    for start in range(0, len(out), _SPAN):
        sums = out[start : start + _SPAN]
        sums[:] = 0
        for first in range(0, len(offsets), 8):
            # Slices spare the loop Numba's test for negative indices, which stops vectorizing.
            at, w = offsets[first:], weights[first:]
            a, b = data[start + at[0] :], data[start + at[1] :]
            c, d = data[start + at[2] :], data[start + at[3] :]
            e, f = data[start + at[4] :], data[start + at[5] :]
            g, h = data[start + at[6] :], data[start + at[7] :]
            wa, wb, wc, wd, we, wf, wg, wh = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
            for i in range(len(sums)):
                sums[i] += (wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]) + (
                    we * e[i] + wf * f[i] + wg * g[i] + wh * h[i]
                )


accumulate = compiled(_accumulate, nogil=True, fastmath={"contract"})
