"""Benchmarks of whole pipelines, with and without ``cf.fuse``."""
