"""Station files, and the connected instruments that they describe."""
