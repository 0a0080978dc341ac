"""ETAs from A to B.

`etas` runs the steps: `journeys` reads the ends, `offers` has OSRM find paths between them, the model times
the paths, and `detours` adds what the history shows of drivers who took other ones.
"""
