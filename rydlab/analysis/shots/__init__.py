"""What a run's single shots or histograms say, for `measurement` to label.

`detection` says how the raw data are read, and turns a block into trials. `estimators` gives each trial the `values` of
the wanted quantity, `moments` adds those up with their scatter, and the `ledger` keeps one such sum for each quantity
that has been asked for. `derived` has the two quantities that are no plain mean, and `tables` the shots themselves.
"""
