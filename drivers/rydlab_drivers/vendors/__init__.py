"""One module for each real instrument: its commands, on one of the `links`."""
