"""Benchmarks. ``python -m benchmarks`` rewrites the figures in docs/benchmarks.md."""
