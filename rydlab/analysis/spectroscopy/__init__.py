"""Pathways, Fourier transforms and peaks, on arrays. `analysis.result` offers them as methods of every result."""
