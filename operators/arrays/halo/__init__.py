"""Give each block its halo for one extra task, on either array backend."""
