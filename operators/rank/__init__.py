"""Filters that pick one of a window's values: medians, ranks, extremes and binary morphology."""
