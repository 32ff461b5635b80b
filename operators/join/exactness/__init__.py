"""What turns any variant's pairs of rows into pandas' answer."""
