"""The travel time model that is learned from real trips: its predictions and its saved file."""
