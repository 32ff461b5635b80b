"""What turns any variant's result into the answer of ``re``, without hanging."""
