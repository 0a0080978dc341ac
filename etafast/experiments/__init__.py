"""The paper's grid experiment: the route law, histories drawn from it, sweeps and figures."""
