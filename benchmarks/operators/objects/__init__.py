"""Labelling and measuring objects."""
