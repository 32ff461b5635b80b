"""Convolution with SciPy's answer, by whichever variant is fastest."""
