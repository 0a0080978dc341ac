"""Live ETAs: the Bayes posterior of how traffic now differs from the forecast. See docs/live.md."""
