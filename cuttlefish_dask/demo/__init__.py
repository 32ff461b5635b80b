"""Filter photographs on a local cluster, adaptively and with SciPy's loop, and compare."""
