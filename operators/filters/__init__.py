"""The filters that people call."""
