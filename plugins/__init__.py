"""Sharing across a cluster: the worker plugin, and the scheduler plugin with its model store."""
