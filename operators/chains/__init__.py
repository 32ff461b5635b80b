"""``fuse``: filters and pointwise steps under one halo."""
