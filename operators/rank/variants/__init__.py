"""The ways to pick a rank in every window of a tile without NaN, and their table."""
