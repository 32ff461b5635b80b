"""Which columns a join reads and returns, and those columns as bare arrays."""
