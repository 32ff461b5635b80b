"""Weights as the variants need them."""
