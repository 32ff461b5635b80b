"""Joins that give pandas' answer, with the plan and the algorithm chosen from the data."""

from cuttlefish_dask.operators.join.api import merge
from cuttlefish_dask.operators.join.variants import installed_variants

__all__ = ["installed_variants", "merge"]
