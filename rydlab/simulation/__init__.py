"""Exact results, and the doubts about an experiment that its physics raises."""
