"""Batches of strings, their bytes in Arrow memory, and sets of characters."""
