"""``adaptive_map_blocks``, and what operators on Dask arrays share."""
