"""Puts what a model learned on a map: as a file for OSRM or a GIS, or as a page."""
