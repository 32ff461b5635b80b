"""The policies against an oracle."""
