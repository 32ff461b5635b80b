"""A tiled matrix product, as a user would write it for Numba."""

import numba
import numpy as np

ORDERS = ("ijk", "ikj", "jki")


@numba.njit(nogil=True, cache=True)
def _product(a, b, rows, columns, depth, order):
    c = np.zeros((len(a), b.shape[1]), a.dtype)
    for i0 in range(0, len(a), rows):
        for j0 in range(0, b.shape[1], columns):
            for k0 in range(0, len(b), depth):
                left = a[i0 : i0 + rows, k0 : k0 + depth]
                right = b[k0 : k0 + depth, j0 : j0 + columns]
                out = c[i0 : i0 + rows, j0 : j0 + columns]
                if order == 0:
                    for i in range(len(left)):
                        for j in range(right.shape[1]):
                            for k in range(len(right)):
                                out[i, j] += left[i, k] * right[k, j]
                elif order == 1:
                    for i in range(len(left)):
                        for k in range(len(right)):
                            factor = left[i, k]
                            for j in range(right.shape[1]):
                                out[i, j] += factor * right[k, j]
                else:
                    for j in range(right.shape[1]):
                        for k in range(len(right)):
                            factor = right[k, j]
                            for i in range(len(left)):
                                out[i, j] += left[i, k] * factor
    return c


def square(block, rows, columns, depth, order):
    # A quick run has no time to compile.
    product = _product if len(block) > 8 else _product.py_func
    return product(block, block, rows, columns, depth, ORDERS.index(order))
