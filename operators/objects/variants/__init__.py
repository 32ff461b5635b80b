"""Ways to find which runs of one block belong together."""
