"""Checks what was read against what the table says twice.

Times should match the gaps between entries, lengths and times should give a speed at which something moves,
and a segment should keep its length from trip to trip. `evidence` counts how often whole trips agree, in sums
that add up over any partition. `doubts` judges the sums, with the help of `amounts` and `plausibility`. A
reading that they prove wrong is refused. One that is only implausible draws a warning, with the keyword that
settles it.
"""
