"""Filters that are passes along one axis after another."""
