"""From counts to numbers with errors: above the run file, and below everything that produces or draws results.

`run` reads a file into a `measurement`, which is a `result` like an exact one. `shots` turns single shots and their
histograms into observables. `spectroscopy` holds what only
phase-cycled signals and their spectra need. `views` turns any result into plain `pictures` for others to draw.
"""
