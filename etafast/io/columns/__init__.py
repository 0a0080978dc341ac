"""From columns to their meanings: names, ids, numbers and clocks."""
