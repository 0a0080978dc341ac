"""Σ and its inverse Ψ, on the entries asked for."""
