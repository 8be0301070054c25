"""Exact results (`exact`), and the doubts about an experiment that its physics raises (`concerns`)."""
