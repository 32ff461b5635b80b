"""Linear filters that are passes along single axes, such as the Gaussian."""
