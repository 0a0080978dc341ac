"""Counting the segments and pairs of a table while it streams past."""
