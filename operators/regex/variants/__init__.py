"""The libraries that run a pattern, and their table."""
