"""Adaptive operators: the two wrappers, and convolution, regex and join built on them."""
