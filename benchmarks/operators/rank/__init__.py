"""Benchmarks of the rank filters and morphology."""
