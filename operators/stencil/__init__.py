"""The one engine under every filter: a stage, its variants, and their place in a graph."""
