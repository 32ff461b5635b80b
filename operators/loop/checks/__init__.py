"""What keeps a user's own variants from changing the answer."""
