"""Learns the state's variances and time scales by replaying the history.

A sample of its trips is predicted from the rows that had ended by their departures. The parameters are
those that make these live ETAs most accurate, drawn towards values that suit most places.
"""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etafast._arrays import Floats, Ints, offsets_of
from etafast._runtime import serial_openmp
from etafast.model.live.intervals import PRIOR_SLOPES, Widths
from etafast.model.live.parameters import LiveParameters
from etafast.model.live.pools import DAY, HOUR, LEVELS, POOL_LEVELS, RULE, PoolingRule, Pools, Scope
from etafast.model.live.residuals import Scaling, end_weights
from etafast.model.live.rows import RecentRows, Routes, middles_of, novelties
from etafast.model.live.state import EFFECTS, SCOPES, Posterior, StateModel
from etafast.model.replay import Replay
from etafast.model.roads import Roads

_TRIPS = 3000  # that are predicted
_FORWARD_SHARE = 0.6  # of those, at least, that the model behind them saw only earlier days for
_UNDER_WAY_EVERY = 7  # one trip in this many is predicted from part of the way along
# Some are predicted this long before they depart. Only they show well how slowly an effect fades.
_NOTICES = HOUR * np.array([0, 0, 0, 0, 0.75, 0, 0, 0, 0, 2.5])
_ROUTES_AT_ONCE = 500
# Half of the trips that a live ETA reads teach as much.
_RULE = replace(RULE, city_samples=RULE.city_samples // 2, route_samples=RULE.route_samples // 2)
_STEPS, _SMALL_STEP = 4, 0.1
_STARTING_SPREAD = 0.18  # the relative deviation of a trip in a place that suits the starting values
_OUTLIER = 2.5  # errors beyond this many deviations count linearly
# How far a place may be expected to lie from the starting values. All but the biases are logs.
_PRIOR_DEVIATIONS = np.repeat([0.8, 0.8, 0.4, 0.02], [len(EFFECTS), len(EFFECTS), 1, LEVELS + 1])


@dataclass(frozen=True)
class _Sample:
    """Some replayed routes: their pools, their forecast figures and the seconds that they took."""

    pools: Pools
    forecast: Floats
    observed: Floats


def learn(replay: Replay, roads: Roads, n_threads: int) -> dict[str, NDArray[Any]]:
    """The arrays of `LiveParameters`, from trips whose forecasts are out of fold."""
    start = np.log([*(e.deviation for e in EFFECTS), *(e.time_scale for e in EFFECTS), *[1] * (LEVELS + 2)])
    if len(replay.times) == 0:
        return LiveParameters(
            Scaling(0, 0), np.ones(2), _state(start), Widths(PRIOR_SLOPES, 1), 0
        ).to_arrays()
    scaling = Scaling.fit(replay.usual, replay.usual_variances)
    residuals = scaling.residuals(replay.times, replay.usual, replay.usual_variances)
    rows, trip_ids = RecentRows(roads.clusters), np.arange(len(replay.departures)).astype(object)
    rows.add(trip_ids, replay.offsets, rows.nodes(replay.segments), replay.entries, replay.times, residuals)
    weights = end_weights(residuals, replay.offsets)
    with ThreadPoolExecutor(n_threads) as threads:
        samples = _replay(replay, roads, rows, scaling, replace(_RULE, end_weights=tuple(weights)), threads)
        forecast = np.hstack([sample.forecast for sample in samples])
        observed = np.hstack([sample.observed for sample in samples])
        if len(observed):  # Where trips vary less, so does the traffic.
            spread = np.median(forecast[1] / forecast[0]) / _STARTING_SPREAD
            start[: len(EFFECTS)] += np.log(spread.clip(0.25, 1.25))
        state = _state(_minimise(samples, forecast, observed, start, threads))
        parts = threads.map(lambda s: state.posterior_by_covariance(s.pools, s.forecast[0])[0], samples)
        posterior = Posterior(*np.hstack(list(parts)))
    widths = Widths.fit(forecast, posterior, np.concatenate([s.pools.scatter for s in samples]), observed)
    # One wrong date must not put the history's end far ahead.
    ends = (replay.entries + replay.times)[residuals.usable]
    last = np.quantile(replay.departures, 0.995, method="lower")
    return LiveParameters(
        scaling, weights, state, widths, ends.max(where=ends < last + 2 * DAY, initial=last)
    ).to_arrays()


def _state(values: Floats) -> StateModel:
    deviations, time_scales, noise = np.split(np.exp(values[: -LEVELS - 1]), [len(EFFECTS), 2 * len(EFFECTS)])
    return StateModel(deviations, time_scales, noise.item(), values[-LEVELS - 1 :])


def _chosen_trips(replay: Replay) -> Ints:
    """Trips evenly spaced by departure, with a preference for those that were predicted forward."""
    usable = (replay.figures[0] > 0) & (np.diff(replay.offsets) > 0) & np.isfinite(replay.departures)
    forward, others = (np.flatnonzero(usable & (replay.forward == wanted)) for wanted in (True, False))
    count = min(len(forward), max(int(_FORWARD_SHARE * _TRIPS), _TRIPS - len(others)))
    counts = (others, min(len(others), _TRIPS - count)), (forward, count)
    return np.concatenate([trips[np.arange(n) * len(trips) // max(n, 1)] for trips, n in counts])


def _replay(
    replay: Replay, roads: Roads, rows: RecentRows, scaling: Scaling, rule: PoolingRule, threads: Executor
) -> list[_Sample]:
    trips = _chosen_trips(replay)
    sizes, turn = np.diff(replay.offsets)[trips], np.arange(len(trips))
    # Multiples of the golden ratio spread the starts of the trips under way evenly along them.
    skipped = np.where(turn % _UNDER_WAY_EVERY == 1, turn * 0.618034 % 1 * sizes, 0).astype(np.int64)
    firsts, sizes = replay.offsets[trips] + skipped, sizes - skipped
    offsets, route_of = offsets_of(sizes), np.repeat(turn, sizes)
    kept = np.arange(offsets[-1]) + (firsts - offsets[:-1])[route_of]
    seconds, segments = replay.seconds[kept], replay.segments[kept]
    eta, observed = (
        np.bincount(route_of, x, len(trips)).astype(float) for x in (seconds, replay.times[kept])
    )
    eta = np.maximum(eta, 1e-9)
    departures = np.where(skipped > 0, replay.entries[firsts], replay.departures[trips])

    # Out of fold, each day's residuals are measured against the other days, so those of two days look
    # opposed. Only trips that were predicted forward may therefore read earlier days.
    since = np.floor(departures / DAY) * DAY
    forward = replay.forward[trips]
    since[forward] = np.minimum(since[forward], replay.departures[replay.forward].min(initial=np.inf))
    later = replay.segments[np.repeat(replay.forward, np.diff(replay.offsets)) & (replay.segments >= 0)]
    counts = np.append(roads.counts - np.bincount(later, minlength=len(roads.counts)), 0)[segments]
    novelty = novelties(np.maximum(counts - ~forward[route_of], 0))

    shares = seconds * scaling.sensitivities(seconds, replay.variances[kept]) / eta[route_of]
    since = rows.oldest_read(departures, since)
    until = departures - _NOTICES[turn % len(_NOTICES)] * (skipped == 0)
    nodes, middles = rows.nodes(segments), middles_of(departures, offsets, seconds)
    routes = Routes(trips.astype(object), departures, since, until, offsets, nodes, shares, novelty, middles)
    figures = _rest_of_trips(replay.figures[:, trips], eta)

    def sample_from(first: int) -> _Sample:
        part = slice(first, first + _ROUTES_AT_ONCE)
        with serial_openmp():
            pools = rows.pool(routes, part, rule)
        halved = pools._replace(overlaps=pools.overlaps.astype(np.float32))
        return _Sample(halved, figures[:, part], observed[part])

    return list(threads.map(sample_from, range(0, len(trips) + 1, _ROUTES_AT_ONCE)))


def _rest_of_trips(figures: Floats, eta: Floats) -> Floats:
    """The forecast figures of trips with this many seconds left. Short trips vary relatively more."""
    relative, widening = figures / figures[0], (figures[0] / eta).clip(1, 1000) ** (1 / 3)
    return eta * np.array([relative[0], relative[1] * widening, *relative[2:] ** widening])


def _mean_and_slopes(state: StateModel, sample: _Sample) -> Floats:
    """For each route, the posterior mean and its derivatives in what `_state` takes: dkᵀa − bᵀ dC a."""
    posterior, a, b = state.posterior_by_covariance(sample.pools, sample.forecast[0])
    step, overlaps = 1e-3, sample.pools.overlaps
    models = state, replace(state, time_scales=state.time_scales * np.exp(step))
    # The part of kᵀa − bᵀCa that each effect makes, at the two time scales, with a and b held fixed.
    toward = overlaps[:, SCOPES, -1, :-1] * a[:, None]
    parts = [
        np.einsum("nep,ep->ne", toward, m.with_departure) * m.persistence(sample.forecast[0]) for m in models
    ]
    by_deviation, by_time_scale = 2 * parts[0], (parts[1] - parts[0]) / step
    changes = np.array(
        [2 * state.between_pools, (models[1].between_pools - state.between_pools) / step], np.float32
    )
    products = b.astype(np.float32)[:, :, None] * a.astype(np.float32)[:, None]
    for scope in Scope:
        weighted = overlaps[:, scope, :-1, :-1] * products
        for effect in np.flatnonzero(scope == SCOPES):
            by_deviation[:, effect] -= np.einsum("nij,ij->n", weighted, changes[0, effect])
            by_time_scale[:, effect] -= np.einsum("nij,ij->n", weighted, changes[1, effect])
    by_noise = -state.noise * (a * b * sample.pools.noise).sum(axis=1)
    by_bias = [-b[:, level == POOL_LEVELS].sum(axis=1) for level in range(LEVELS + 1)]
    return np.column_stack([posterior.mean, by_deviation, by_time_scale, by_noise, *by_bias])


def _minimise(
    samples: list[_Sample], forecast: Floats, observed: Floats, start: Floats, threads: Executor
) -> Floats:
    """Gauss–Newton steps on Huber's loss of the live ETAs, plus the prior's penalty."""
    eta, deviations = forecast[0], np.maximum(forecast[1] / forecast[0], 1e-3)
    values, precision = start, np.diag(_PRIOR_DEVIATIONS**-2)
    for _ in range(_STEPS if any(sample.pools.noise.any() for sample in samples) else 0):
        found = np.vstack(list(threads.map(partial(_mean_and_slopes, _state(values)), samples)))
        errors, slopes = observed / eta - 1 - found[:, 0], found[:, 1:]
        sizes = np.abs(errors) / deviations
        scale = max(1.48 * float(np.median(sizes)), 0.1)  # the deviation of normal errors with that median
        # Errors are judged in seconds, so long trips count for more.
        weights = (
            np.sqrt(eta / eta.mean()) / (scale * deviations) ** 2 / np.maximum(sizes / (_OUTLIER * scale), 1)
        )
        weighted = slopes * weights[:, None]
        pull = np.einsum("ni,n->i", weighted, errors) - precision @ (values - start)
        step = np.linalg.solve(np.einsum("ni,nj->ij", weighted, slopes) + precision, pull)
        values = values + step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < _SMALL_STEP:
            break
    return values
