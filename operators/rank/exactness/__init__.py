"""What makes any variant's result SciPy's: the constant past the edge, and tiling."""
