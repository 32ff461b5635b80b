"""What all filters share: SciPy's arguments, tiles, working memory and sliding windows."""
