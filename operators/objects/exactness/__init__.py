"""What makes the results of blocks those of the whole array."""
