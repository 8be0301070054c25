"""Taking data: the sequencer, and what surrounds it."""
