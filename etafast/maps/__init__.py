"""From GPS traces to trips, from two points to an ETA, and from a model to a map.

OSRM does all matching and routing, and pyosmium reads OpenStreetMap files. Both come with the extra `osrm`.
"""
