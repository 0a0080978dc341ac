"""The paper's formulas, written plainly on dense matrices. Routes are lists without revisits."""

import numpy as np
from scipy.linalg import block_diag, expm


def diffusion(net, u=1.0, v=1.0, noise=1.0):
    follows = net.heads[:, None] == net.tails[None, :]
    adjacent = (follows | follows.T) & ~np.eye(net.n_segments, dtype=bool)
    degrees = adjacent.sum(axis=1)
    scale = 1 / np.sqrt(np.maximum(degrees, 1))
    laplacian = np.diag(degrees > 0) - scale[:, None] * adjacent * scale
    return u * expm(-v * laplacian) + noise * np.eye(net.n_segments)


def count(history, segments):
    return sum(set(segments) <= set(trip) for trip in history)


def block_estimator(history, blocks, sigma, tau2, rule=None):
    """φ, variance and squared bias. `rule` maps the blocks' counts to φ; None is the optimal φ."""
    counts, sizes = np.array([count(history, block) for block in blocks]), np.array([len(b) for b in blocks])
    seen = np.flatnonzero(counts)
    c = np.zeros((len(blocks), len(blocks)))
    for i in seen:
        for j in seen:
            both = count(history, [*blocks[i], *blocks[j]])
            c[i, j] = both / (counts[i] * counts[j]) * sigma[np.ix_(blocks[i], blocks[j])].sum()
    phi = np.zeros(len(blocks))
    if rule is None:
        phi[seen] = np.linalg.solve((c + tau2 * np.diag(sizes))[np.ix_(seen, seen)], tau2 * sizes[seen])
    else:
        phi[seen] = rule(counts)[seen]
    return phi, phi @ c @ phi, tau2 * sizes @ (1 - phi) ** 2


def block_prediction(history, times, blocks, phi, mu):
    total = 0.0
    for block, share in zip(blocks, phi, strict=True):
        observed = [
            sum(t for s, t in zip(trip, trip_times, strict=True) if s in block)
            for trip, trip_times in zip(history, times, strict=True)
            if set(block) <= set(trip)
        ]
        total += (1 - share) * len(block) * mu + (share * np.mean(observed) if observed else 0)
    return total


def route_estimator(neighbors, route, sigma, mu, tau2):
    """φ, variance and squared bias."""
    if not neighbors:
        return 0.0, 0.0, tau2 * len(route)
    m, on = len(neighbors), np.isin(np.arange(len(sigma)), route)
    f = np.array([count(neighbors, [s]) for s in range(len(sigma))]) / m
    v = sum(sigma[np.ix_(trip, trip)].sum() for trip in neighbors)
    gap = mu * (np.mean([len(trip) for trip in neighbors]) - len(route))
    phi = tau2 * f[on].sum() / (tau2 * f @ f + v / m**2 + gap**2)
    bias2 = (phi * gap) ** 2 + tau2 * np.sum((phi * f[~on]) ** 2) + tau2 * np.sum((1 - phi * f[on]) ** 2)
    return phi, phi**2 * v / m**2, bias2


def distances(net):
    size = max(net.tails.max(), net.heads.max()) + 1
    table = np.full((size, size), np.inf)
    table[net.tails, net.heads] = table[net.heads, net.tails] = 1
    np.fill_diagonal(table, 0)
    for via in range(size):
        table = np.minimum(table, table[:, via, None] + table[via])
    return table


class Bayes:
    def __init__(self, history, sigma, tau2):
        self.history, self.tau2 = [np.asarray(trip, int) for trip in history], tau2
        self.inverses = [np.linalg.inv(sigma[np.ix_(trip, trip)]) for trip in self.history]
        self.q = np.eye(len(sigma)) / tau2
        for trip, inverse in zip(self.history, self.inverses, strict=True):
            self.q[np.ix_(trip, trip)] += inverse
        self.posterior = np.linalg.inv(self.q)

    def risk(self, route):
        """Variance and squared bias."""
        x = self.posterior[:, route].sum(axis=1)
        return x[route].sum() - x @ x / self.tau2, x @ x / self.tau2

    def weights(self, route):
        x = self.posterior[:, route].sum(axis=1)
        parts = [inverse @ x[trip] for trip, inverse in zip(self.history, self.inverses, strict=True)]
        return np.concatenate([[], *parts])

    def predict(self, route, flat_times, mu):
        return self.weights(route) @ flat_times + self.posterior[:, route].sum() * mu / self.tau2


def lower_bound(history, route, sigma, tau2):
    if len(route) == 0:
        return 0.0
    psi = np.linalg.inv(sigma)
    information = sum(count(history, [s, t]) * psi[s, t] for s in route for t in route)
    return len(route) ** 2 / (information + len(route) / tau2)


def linear_risk(history, route, weights, intercept, sigma, mu, tau2):
    """Variance and squared bias of any linear estimate, from the model alone. Revisits are allowed."""
    errors = block_diag(np.zeros((0, 0)), *[sigma[np.ix_(trip, trip)] for trip in history])
    gap = np.zeros(len(sigma))
    np.add.at(gap, [s for trip in history for s in trip], weights)
    np.add.at(gap, list(route), -1)
    return weights @ errors @ weights, tau2 * gap @ gap + (mu * gap.sum() + intercept) ** 2
