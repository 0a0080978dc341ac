"""The live posterior by the paper's dense formula, over every effect of every group at every age."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from scipy import integrate, linalg

from etafast.model.live.pools import BIN_AGES, BINS, LEVELS, RULE, Scope
from etafast.model.live.residuals import Residuals
from etafast.model.live.rows import RecentRows, Routes
from etafast.model.live.state import EFFECTS

N_SEGMENTS, NOON = 24, 1_709_553_600.0
CLUSTERS = np.array([np.arange(N_SEGMENTS) // size for size in (9, 3, 3)], np.int32)
OWN = LEVELS * BINS  # the pool of a trip under way


@dataclass
class Row:
    trip: str
    segment: int  # from N_SEGMENTS on, unseen by the fit
    end: float
    residual: float
    weight: float

    @property
    def driver(self):
        """An id stands for one trip only within a day, which starts at 04:00."""
        return self.trip, (self.end - 4 * 3600) // 86_400


@dataclass
class Route:
    trip: str
    segments: list
    shares: np.ndarray
    novelties: np.ndarray
    departure: float = NOON
    duration: float = 900.0

    @property
    def middle(self):
        return self.departure + self.duration / 2


def random_world(seed, n_trips=14):
    """Rows of every age, some of them after the departure, and a route that may be under way."""
    random, rows = np.random.default_rng(seed), []
    for trip in range(n_trips + 8):
        clock = NOON + 400 - (600 if trip == 0 else np.exp(random.uniform(6, 14.2)))
        if trip >= n_trips:  # about the same hour, on earlier days of both kinds
            clock = NOON - 86_400 * random.integers(1, 11) + random.uniform(-1500, 2000)
        for segment in (random.integers(N_SEGMENTS + 2) + np.arange(random.integers(1, 8))) % (
            N_SEGMENTS + 2
        ):
            clock += random.uniform(10, 90)
            values = np.float32([0.1 + 0.4 * random.standard_t(3), random.uniform(2, 30)])
            rows.append(Row(str(trip), int(segment), clock, *values.tolist()))
    segments = random.integers(N_SEGMENTS + 3, size=random.integers(1, 7)).tolist()
    shares, novelties = random.dirichlet(np.ones(len(segments))), random.random(N_SEGMENTS + 3)[segments]
    return rows, Route("0" if seed % 2 else "new", segments, shares * random.uniform(0.8, 1.3), novelties)


def _nodes(store, segments, **options):
    numbers = np.array([s if s < N_SEGMENTS else -1 for s in segments], np.int32)
    return store.nodes(numbers, np.array([str(s) for s in segments], object), **options)


def stored(rows, store=None):
    """The rows in a `RecentRows`."""
    store = RecentRows(CLUSTERS) if store is None else store
    ends, values, weights = (
        np.array([getattr(r, name) for r in rows]) for name in ("end", "residual", "weight")
    )
    trips, nodes = (
        np.array([r.trip for r in rows], object),
        _nodes(store, [r.segment for r in rows], add=True),
    )
    found = Residuals(values, weights, np.ones(len(rows), bool))
    store.add(trips, np.arange(len(rows) + 1), nodes, ends - 1, np.ones(len(rows)), found)
    return store


def pools_of(store, route, rule=RULE):
    when = np.array([route.departure])
    one = np.array([route.trip], object), when, store.oldest_read(when, -np.inf), when
    traversals = _nodes(store, route.segments), route.shares, route.novelties
    return store.pool(
        Routes(*one, np.array([0, len(route.segments)]), *traversals, np.array([route.middle])),
        slice(0, 1),
        rule,
    )


def groups_of(segment):
    """The segment's group at each level. One that the fit never saw lies only in the city."""
    known = [(Scope.STRETCH, segment // 3), (Scope.AREA, segment // 9)] if segment < N_SEGMENTS else []
    return [(Scope.SEGMENT, segment), *known, (Scope.CITY, 0)]


def nearness(row, route):
    """The factor on a row's weight if it ended at the route's time of day on a like day, and else 0."""
    today = datetime(1970, 1, 1) + timedelta(seconds=route.middle)
    return sum(
        weight * max(0, 1 - abs(row.end + 86_400 * days - route.middle) / RULE.same_hour)
        for days, weight in enumerate(RULE.day_weights, 1)
        if ((today - timedelta(days)).weekday() >= 5) == (today.weekday() >= 5)
    )


def pooling_matrix(rows, route):
    """A, with a row for each pool and a column for each observed row, and the rows' bins."""
    shares, novelties = {}, {}
    for segment, share, novelty in zip(route.segments, route.shares, route.novelties, strict=True):
        novelties[Scope.SEGMENT, segment] = novelty
        for group in groups_of(segment):
            shares[group] = shares.get(group, 0) + share
    cells = [next(g for g in groups_of(row.segment) if g in shares) for row in rows]
    bins = [int(np.searchsorted(RULE.ages, route.departure - row.end, "right")) - 1 for row in rows]
    bins = [BINS - 1 if nearness(row, route) else age for row, age in zip(rows, bins, strict=True)]
    drivers = [(row.driver, cell[0]) for row, cell in zip(rows, cells, strict=True)]
    weights, own = np.array([row.weight for row in rows]), np.array([row.trip == route.trip for row in rows])
    damped = weights / [1 + RULE.driver_variance * weights[[e == d for e in drivers]].sum() for d in drivers]
    damped *= [nearness(row, route) or 1 for row in rows]
    a = np.zeros((OWN + 1, len(rows)))
    for i, (cell, age) in enumerate(zip(cells, bins, strict=True)):
        if own[i]:
            a[OWN, i], bins[i] = weights[i], 0
            continue
        total = sum(damped[j] for j in range(len(rows)) if (cells[j], bins[j], own[j]) == (cell, age, False))
        variance = RULE.variances[age] + RULE.variances[0] * novelties.get(cell, 0)
        a[cell[0] * BINS + age, i] = damped[i] * shares[cell] / (total + 1 / variance)
    return a / np.maximum(a.sum(axis=1, keepdims=True), 1e-300), bins, shares, novelties


def correlations(time_scale, duration):
    """Between an effect's averages over each bin of age and over the route, by numerical integration."""
    spans = [*BIN_AGES, (-duration, 0)]

    def mean_fade(span):
        return (
            integrate.quad(lambda t: np.exp(-t / time_scale), 0, span, points=[min(span, 20 * time_scale)])[0]
            / span
        )

    def within(span):
        points = [min(span, 20 * time_scale)]
        return (
            2
            * integrate.quad(lambda t: (span - t) * np.exp(-t / time_scale), 0, span, points=points)[0]
            / span**2
        )

    def between(first, second):
        if first == second:
            return within(first[1] - first[0])
        for one, other in (first, second), (second, first):  # Spans that overlap are cut into pieces.
            for cut in (edge for edge in other if one[0] < edge < one[1]):
                pieces = (one[0], cut), (cut, one[1])
                return np.average([between(piece, other) for piece in pieces], weights=np.ptp(pieces, axis=1))
        gap = max(first[0] - second[1], second[0] - first[1])
        return np.exp(-gap / time_scale) * mean_fade(first[1] - first[0]) * mean_fade(second[1] - second[0])

    return np.array([[between(s, t) for t in spans] for s in spans])


def weighted_rows(rows, route, rule):
    """The rows that the route reads. The first and the latest of a trip count for less."""
    rows, result = [row for row in rows if row.end <= route.departure], []
    for row in rows:
        ends = [other.end for other in rows if other.driver == row.driver]
        factors = dict(zip((min(ends), max(ends)), rule.end_weights, strict=True)) if len(ends) > 1 else {}
        result.append(replace(row, weight=row.weight * factors.get(row.end, 1)))
    return [row for row in result if route.departure - row.end < RULE.ages[-1]]


def pool_noise(a, rows):
    """The variance of each pool's independent errors, with its greatest surprise."""
    residuals, variances = np.array([[row.residual, 1 / row.weight] for row in rows]).T
    surprises = np.maximum(np.abs(residuals) - RULE.usual_deviations * np.sqrt(variances), 0)
    return a**2 @ variances + (a * surprises).max(axis=1) ** 2


def unrest(a, rows, route):
    """The factor on the variances of the roads' effects."""
    means, noise = (a @ [row.residual for row in rows])[:OWN], pool_noise(a, rows)[:OWN]
    weights = (noise > 0) * (np.arange(OWN) % BINS < RULE.today) / (noise + 0.003)
    today = [row for row in rows if route.departure - row.end < RULE.ages[RULE.today]]
    trips = len({row.driver for row in today if row.trip != route.trip})
    shift = weights @ means / (weights.sum() + 1 / 0.006)
    return 1 + min((shift / RULE.unrest) ** 2, 50) * trips / (trips + 5)


def _mean_fade(span):
    return -np.expm1(-span) / span


def dense_posterior(state, rows, route, rule):
    """The mean of the route's effect, the variance that the rows explain, and what unrest adds."""
    rows = weighted_rows(rows, route, rule)
    a, bins, shares, novelties = pooling_matrix(rows, route)
    roads = 0
    phi, columns, targets, priors = np.zeros((len(rows), len(rows))), [], [], []
    factor = unrest(a, rows, route)
    shares = {group: 0 for row in rows for group in groups_of(row.segment)} | shares
    for effect, deviation, time_scale in zip(EFFECTS, state.deviations, state.time_scales, strict=True):
        covariance = (
            (factor if effect.scope < LEVELS else 1) * deviation**2 * correlations(time_scale, route.duration)
        )
        if effect.scope == Scope.DRIVER:  # Only the route's own driver is of interest. The others are errors.
            same = np.array([[r.driver == s.driver and r.trip != route.trip for r in rows] for s in rows])
            phi = phi + same * covariance[np.ix_(bins, bins)]
            members = [([row.trip == route.trip for row in rows], route.shares.sum(), 1)]
        else:
            rare = effect.scope == Scope.RARE_SEGMENT
            members = [
                ([group in groups_of(row.segment) for row in rows], share, novelties[group] if rare else 1)
                for group, share in shares.items()
                if (group in novelties if rare else group[0] == effect.scope)
            ]
        felt = np.equal(bins, BINS - 1) | (not effect.daily)
        for inside, share, scale in members:
            columns.append(np.eye(BINS + 1)[bins] * (felt & inside)[:, None])
            targets.append(share * np.eye(BINS + 1)[-1])
            priors.append(scale * covariance)
            roads += (
                (effect.scope < LEVELS)
                * (share * _mean_fade(route.duration / time_scale)) ** 2
                * factor
                * deviation**2
            )
    used = a.any(axis=1)
    a, biases = a[used], state.biases[np.flatnonzero(used) // BINS]
    u, e, prior = a @ np.hstack(columns), np.concatenate(targets), linalg.block_diag(*priors)
    z, phi = a @ [row.residual for row in rows] - biases, a @ phi @ a.T
    phi += np.diag(state.noise * pool_noise(a, rows) + 1e-6)
    x = np.linalg.solve(u.T @ np.linalg.solve(phi, u) + np.linalg.inv(prior), e)
    explained = e @ prior @ e - e @ x
    return x @ u.T @ np.linalg.solve(phi, z), explained, max(roads - explained, 0) * (1 - 1 / factor)
