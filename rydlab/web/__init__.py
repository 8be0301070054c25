"""`rydlab web`: a read-only page about a folder of runs. It knows a run only by its file.

`access` says who may look, and `app` at which addresses. `shelf` finds and follows the runs, within the processor time
that `rationing` allows. `reports` says them as JSON, and `choices` are the views on offer. `static` is the page itself.
"""
