"""A pattern as a tree, and what is safe to ask of each library."""
