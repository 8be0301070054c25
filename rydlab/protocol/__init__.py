"""`rydlab.embed` over HTTP and JSON, for a master that is not written in Python. docs/http.md is its manual.

`messages` says what travels, `desk` what each request does to the run, and `app` at which address. `gate` stands before
them all, and `serving` is the process.
"""
