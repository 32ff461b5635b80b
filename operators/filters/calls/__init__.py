"""From the arguments of a filter, as SciPy takes them, to its stages."""
