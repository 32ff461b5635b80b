"""Plain functions that tune themselves: ``autotune``."""
