"""The model store under load."""
