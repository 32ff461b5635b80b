"""Batches of strings, and their bytes in Arrow memory."""
