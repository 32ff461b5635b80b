"""Weights as the variants need them, and the tiles and memory that they work in."""
