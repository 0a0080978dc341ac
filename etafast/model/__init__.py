"""Learning travel times from real trips. `fitting.fit` gives the steps in order."""
