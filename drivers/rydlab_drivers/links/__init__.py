"""How bytes reach an instrument and come back in step. The drivers in `vendors` build on these."""
