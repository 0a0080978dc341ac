"""The steps that bring each shape of table to one row for each traversal.

`lists`, `fmm` and the first half of `times` work on one batch of rows. The others need whole trips.
"""
