"""Runs OSRM, asks it for matches and routes, and reads its answers."""
