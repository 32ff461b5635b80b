"""Joins against Dask's merge."""
