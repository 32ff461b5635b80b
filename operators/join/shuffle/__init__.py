"""Send each row to the partition that it belongs in."""
