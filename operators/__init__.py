"""The adaptive operators: two wrappers, and convolution, regex and join, all on one loop."""
