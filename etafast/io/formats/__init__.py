"""From bytes to columns: a module for each file format."""
