"""Mergeable statistics of rewards, which know nothing of variants or of Dask."""
