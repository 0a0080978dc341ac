"""The paper's estimators and its lower bound."""
