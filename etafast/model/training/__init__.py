"""Everything that only `fit` needs. `fitting.fit` gives the steps in order."""
