"""``adaptive_map_partitions``, and what operators on Dask dataframes share."""
