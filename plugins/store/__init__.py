"""The model store, its protocol and its saved state, none of which needs a cluster."""
