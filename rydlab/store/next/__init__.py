"""Format 2, until its callers have left the modules beside this folder."""
