"""How single days differ from the usual: within the history, and in the days just after it."""

import numpy as np

from etafast._arrays import Floats, Ids, Ints, offsets_of
from etafast._kernels import keyed_sums, predictor
from etafast.model.roads import Roads
from etafast.model.terms import Axis, Effects, Scope, Term
from etafast.model.training.bins import Sample, entry_clocks
from etafast.model.training.folds import DAY

DATE_TERMS = (
    Term(Scope.CITY, Axis.DATE, 2),
    Term(Scope.AREA, Axis.DATE, 1),
    Term(Scope.CORRIDOR, Axis.DATE, 0.5),
)

_PARTS = 4  # into which trips are dealt, to choose how far a knot is shrunk
_PRIOR_SECONDS = 4.0 ** np.arange(6)  # the choices, in mean times of a trip on one corridor
_LONGEST = 4  # a time counts as at most this many times its mean

_AFTERMATH_KNOTS = 12
_MOST_LASTING = 0.45  # the correlation of knots that are two apart. One storm would suggest far more.
_USUAL_SQUARES = 0.005  # of effects that do not last, assumed beforehand

_HOUR_SPREAD = 0.1  # the deviation of log time that is assumed at an hour with no trips
_LEAST_DAY_SPREAD = 0.02
_PERIODS = (DAY, 5), (7200, 20)  # seconds, and the trips that the usual level counts as in each
_LEAST_PERIOD_SPREAD, _ODD_PERIOD = 0.01, 2.5  # the latter in standard deviations

_DRIFT_DAYS = 21.0  # the time scale of slow changes, such as a school term or the weather
_DRIFT_SHARES = np.array(
    [0.0, 0.1, 0.25, 0.5, 0.75]
)  # of the variance between days, equally likely beforehand
_HORIZON = 7.0  # days after the history, for which the level is forecast
_MOST_DAYS = 120


def date_effects(sample: Sample, roads: Roads, expected: Floats) -> tuple[Effects, float]:
    """Curves along the date for what the final fit's `expected` leaves over, from the widest scope down.

    A knot is the ratio of observed to expected seconds near it, shrunk as far as serves other trips best.
    Also returns the factor by which the curves shrink the error of those other trips.
    """
    trips = sample.by_row(np.arange(len(sample.routes)))
    clocks = entry_clocks(sample.routes, sample.mended.times)
    rows = np.flatnonzero(sample.mended.kept & np.isfinite(clocks))
    trips, groups = trips[rows], roads.clusters[:, sample.routes.segments[rows]]
    # The unit here is a run of one trip along one corridor.
    firsts = np.flatnonzero(np.diff(trips, prepend=-1) | np.diff(groups[Scope.CORRIDOR - 1], prepend=-1))
    observed, predicted = (
        np.add.reduceat(seconds[rows], firsts) for seconds in (sample.mended.times, expected)
    )
    observed, trips = np.minimum(observed, _LONGEST * predicted), trips[firsts]
    hours, parts = (clocks[rows[firsts]] + observed / 2) / 3600, sample.hashes[trips] // 8 % _PARTS
    totals = np.bincount(trips, observed)

    def error(seconds: Floats) -> float:
        return float(np.abs(np.bincount(trips, seconds) - totals).sum()) + 1e-9

    first_error, curves = error(predicted), []
    for term in DATE_TERMS:
        below, fractions = np.divmod(hours / term.spacing, 1)
        group = 0 if term.scope == Scope.CITY else groups[term.scope - 1, firsts].astype(np.int64)
        keys = group << 32 | below.astype(np.int64) + 2**31
        keys, knots = keyed_sums.number_keys(np.append(keys, keys + 1))
        cells, shares = knots.reshape(2, -1) * _PARTS + parts, np.array([1 - fractions, fractions])
        sums = [
            np.bincount(cells.ravel(), (shares * seconds).ravel(), len(keys) * _PARTS).reshape(-1, _PARTS)
            for seconds in (observed - predicted, predicted)
        ]
        whole = [part.sum(axis=1) for part in sums]
        excess, weights = (
            (total[:, None] - part).ravel()[cells] for total, part in zip(whole, sums, strict=True)
        )
        excess *= shares
        priors = np.append(_PRIOR_SECONDS * predicted.mean(), np.inf)
        trials = [predicted * (1 + (excess / (weights + prior)).sum(axis=0)) for prior in priors]
        best = int(np.argmin([error(trial) for trial in trials]))
        predicted = trials[best]
        if (
            term.scope == Scope.CITY or priors[best] < np.inf
        ):  # The city's knots also say which dates are known.
            curves.append(_effects(term, roads, keys, np.log1p(whole[0] / (whole[1] + priors[best]))))
    return sum(curves, _aftermath(curves[0], roads)), error(predicted) / first_error


def _aftermath(city: Effects, roads: Roads) -> Effects:
    """Carries on the city's last effect, which fades as quickly as the history's effects did."""
    values = dict(zip(city.knots.tolist(), city.values[:, 0].tolist(), strict=True))
    # Neighbouring knots share trips, so knots that are two apart show what really lasts.
    products = sum(value * values.get(knot + 2, 0) for knot, value in values.items())
    squares = sum(value**2 for knot, value in values.items() if knot + 2 in values)
    fade = np.sqrt(np.clip(products / (squares + _USUAL_SQUARES), 0, _MOST_LASTING))
    last, steps = int(city.knots[-1]), np.arange(1, _AFTERMATH_KNOTS + 1)
    effect = (values[last] + values.get(last - 1, 0)) / 2
    term = DATE_TERMS[0]._replace(axis=Axis.AFTER)
    return _effects(term, roads, last + steps + 2**31, effect * fade**steps)


def _effects(term: Term, roads: Roads, keys: Ints, values: Floats) -> Effects:
    order = np.argsort(keys)
    terms: Ids = np.array([[term.scope, term.axis, 0]], np.int32)
    starts = offsets_of(np.bincount(keys >> 32, minlength=roads.group_counts[term.scope]))
    knots = ((keys[order] & 0xFFFFFFFF) - 2**31).astype(np.int32)
    return Effects(
        terms, np.array([term.spacing], float), starts, knots, values[order, None].astype(np.float32)
    )


def day_factors(sample: Sample, expected: Floats) -> Floats:
    """For each trip, how slow the whole city was on its date and in its hours. The mean is about 1."""
    routes, factors = sample.routes, np.ones(len(sample.routes))
    trips = np.flatnonzero(np.isfinite(routes.departures) & sample.mended.possible)
    predicted = routes.sums(expected)[trips]
    observed = np.minimum(routes.sums(sample.mended.times)[trips], _LONGEST * predicted)
    for seconds, prior_trips in _PERIODS if len(trips) else ():
        period = np.unique(routes.departures[trips] // seconds, return_inverse=True)[1]
        fitted = predicted * factors[trips]
        fitted *= observed.sum() / fitted.sum()
        prior = prior_trips * fitted.mean()
        factors[trips] *= ((np.bincount(period, observed) + prior) / (np.bincount(period, fitted) + prior))[
            period
        ]
    return factors


def hour_variances(departures: Floats) -> Floats:
    """For each hour of the DAY axis, the variance of log time to add for how few days had trips near it.

    Errors out of fold are mostly those of well-known hours. They say little of a weekend that was never seen.
    """
    hours = np.floor(departures[np.isfinite(departures)] / 3600)
    hours = np.unique([hours, hours + 1])  # A trip speaks for the whole hours on both sides of it.
    days = np.bincount(
        np.rint(predictor.hours(Axis.DAY, hours * 3600 + 1)).astype(int), minlength=predictor.N_DAY_HOURS
    )
    days[[24, 72]] = days[[0, 48]]
    return (_HOUR_SPREAD / (1 + days)) ** 2


def odd_day_factors(departures: Floats, ratios: Floats) -> Floats:
    """For each trip, the part of its day's ratio of observed to expected time that lies beyond a cap.

    Slow days belong in the mean, but one storm in a week must not move it: the cap grows with the evidence.
    """
    factors, timed = np.ones(len(ratios)), np.isfinite(departures)
    _, which, counts = np.unique(departures[timed] // DAY, return_inverse=True, return_counts=True)
    if len(counts) >= 3:
        ratios = ratios[timed].clip(1 / _LONGEST, _LONGEST)
        logs = np.log(np.bincount(which, ratios) / counts)
        logs -= np.median(logs[which])
        variance = max(1.48 * float(np.median(np.abs(logs[which]))), _LEAST_DAY_SPREAD) ** 2
        cap = (1 + np.sqrt(len(counts)) / 4) * np.sqrt(variance + ratios.var() / ratios.mean() ** 2 / counts)
        factors[timed] = np.exp(logs - logs.clip(-cap, cap))[which]
    return factors


def period_effects(departures: Floats, ratios: Floats) -> tuple[Floats, Floats]:
    """The log of how slow the city was in each trip's two hours: the ordinary part, and the odd rest."""
    effects, timed = np.zeros(len(ratios)), np.isfinite(departures)
    if not timed.any():
        return effects, effects
    seconds, prior_trips = _PERIODS[-1]
    _, which, counts = np.unique(departures[timed] // seconds, return_inverse=True, return_counts=True)
    logs = np.log(ratios[timed].clip(1 / _LONGEST, _LONGEST))
    effects[timed] = (np.bincount(which, logs - np.median(logs)) / (counts + prior_trips))[which]
    cap = _ODD_PERIOD * max(1.48 * float(np.median(np.abs(effects[timed]))), _LEAST_PERIOD_SPREAD)
    return effects.clip(-cap, cap), effects - effects.clip(-cap, cap)


def recent_level(departures: Floats, observed: Floats, predicted: Floats) -> float:
    """The factor on forecasts for the days after the history, from how its last days ran out of fold.

    Each day's log ratio is a slow drift plus that day's own luck. This is the drift's posterior mean,
    averaged over how much of the variance it holds.
    """
    timed = np.isfinite(departures)
    days, which, counts = np.unique(departures[timed] // DAY, return_inverse=True, return_counts=True)
    if len(days) < 3:
        return 1.0
    ratios = observed / predicted
    ratios = (ratios / odd_day_factors(departures, ratios))[timed].clip(1 / _LONGEST, _LONGEST)
    logs = np.log(np.bincount(which, ratios) / counts / ratios.mean())
    sampling = ratios.var() / counts + 1e-8
    between = max(float(np.average(logs**2 - sampling, weights=counts)), 1e-8)
    days, logs, sampling = days[-_MOST_DAYS:], logs[-_MOST_DAYS:], sampling[-_MOST_DAYS:]
    levels, likelihoods = [], []
    for share in _DRIFT_SHARES:  # a Kalman filter
        level, variance, likelihood = 0.0, share * between, 0.0
        for fade, log, noise in zip(
            np.exp(-np.diff(days, prepend=days[0]) / _DRIFT_DAYS), logs, sampling, strict=True
        ):
            level, variance = fade * level, fade**2 * variance + (1 - fade**2) * share * between
            total = variance + (1 - share) * between + noise
            likelihood -= (np.log(total) + (log - level) ** 2 / total) / 2
            level, variance = level + variance / total * (log - level), variance * (1 - variance / total)
        levels.append(level)
        likelihoods.append(likelihood)
    level = float(np.average(levels, weights=np.exp(likelihoods - np.max(likelihoods))))
    return float(np.exp(level * np.exp(-_HORIZON / _DRIFT_DAYS)))
