"""A labscript device that plays the blocks of `rydlab serve`. docs/labscript.md is its manual.

labscript replaces `h5py.File`, so this package never imports rydlab: `client` talks to it in another process. `relay`
spreads blocks over shot files. The other modules have the names that labscript expects, and only they import it.
"""
