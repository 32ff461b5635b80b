"""The operators against their peers."""
