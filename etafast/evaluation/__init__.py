"""Scoring the model and the paper's estimators on trips that played no part in fitting."""
