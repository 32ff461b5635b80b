"""Benchmarks of the linear filters, and of the graph that a filter builds."""
