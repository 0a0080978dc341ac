"""From GPS traces to a trips table.

`pipeline` runs the steps: `traces` reads the fixes, `cleaning` cuts them into trips, `parts` has OSRM match
each trip, and `timing` judges the matches and times their traversals.
"""
