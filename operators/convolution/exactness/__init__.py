"""What turns any variant's result into SciPy's answer."""
