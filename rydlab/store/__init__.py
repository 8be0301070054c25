"""The run file. docs/run-file.md states its format and why it survives a kill."""
