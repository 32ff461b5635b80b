"""Building blocks for query plans, on the internals of Dask's dataframe optimizer."""
