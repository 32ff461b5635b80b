"""Pairwise testing: far fewer cases than the full product, and any two values still meet."""

from itertools import combinations, product

import pytest


def pairs(*axes):
    """Rows with a value from each axis, among which is every pair of values of any two axes."""

    def met(row):
        return set(combinations(enumerate(row), 2))

    rows = {row: met(row) for row in product(*(range(len(axis)) for axis in axes))}
    unmet, chosen = set().union(*rows.values()), []
    while unmet:
        best = max(rows, key=lambda row: len(rows[row] & unmet))
        unmet -= rows[best]
        chosen.append(tuple(axis[i] for axis, i in zip(axes, best, strict=True)))
    return chosen


def every_pair(**axes):
    """Like a ``parametrize`` for each keyword, with ``pairs`` in place of their product."""
    return pytest.mark.parametrize(list(axes), pairs(*map(list, axes.values())))
