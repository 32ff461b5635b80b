"""Regular expressions against Dask's ``.str``."""
