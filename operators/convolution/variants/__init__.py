"""The ways to correlate a tile of finite floats, and their table."""
