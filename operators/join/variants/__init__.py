"""The ways to join integers, and their table."""
