"""The steps of a fit. The two passes read every trip; the rest read the bins or the sample."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats
from etafast._runtime import serial_openmp, thread_count
from etafast.model.calibration import at_level
from etafast.model.fitted import FittedModel, Forecast
from etafast.model.links import Forest, LinkModel
from etafast.model.live.learning import learn
from etafast.model.replay import Replay
from etafast.model.routes import check_table
from etafast.model.summary import Summary, Validation
from etafast.model.terms import ODD_HOURS, ROUTE_AXES, TERMS, Axis, Effects, Term
from etafast.model.training.baseline import fit_baseline, slowest_time
from etafast.model.training.bins import Sample, entry_clocks, second_pass
from etafast.model.training.dates import date_effects, hour_variances, recent_level
from etafast.model.training.design import Design
from etafast.model.training.first_pass import FirstPass
from etafast.model.training.folds import DAY, LATEST_FOLD
from etafast.model.training.loglinear import log_linear
from etafast.model.training.out_of_fold import OutOfFold
from etafast.model.training.partitions import Partitions
from etafast.model.training.regression import Regression
from etafast.model.training.segments import link_model, segment_logs
from etafast.model.training.stops import restore_stops
from etafast.model.training.tuning import tune_and_solve
from etafast.model.training.usual import Usual, usual_of
from etafast.table import Labels, TripTable
from etafast.trips import Trips

KEPT_TRIPS, KEPT_TRAVERSALS = (
    2000,
    200_000,
)  # the most that a model keeps of a history that came from a router

_SHORT_TRIPS = 0.02  # the share of the history's trips that have fewer traversals than `shortest_trip`
_LONGEST = 4  # a trip counts towards the level as at most this many times its mean above it
# Days after the history vary by about this share more than its own days do when they are left out.
_LATER_VARIANCE = 0.08
_DAY_SPREAD = 0.06  # the deviation of log time assumed between days, of which one day shows nothing


@dataclass(frozen=True)
class Fit:
    """The model, and by the way the paper's plain h: the effects of length and time of day alone."""

    model: FittedModel
    baseline_effects: Effects

    def baseline(self, table: TripTable) -> Floats:
        """h for each traversal of a table."""
        check_table(table)
        roads = self.model.roads
        links = replace(
            self.model.links, effects=self.baseline_effects, forest=Forest.empty(), shortest_trip=1
        )
        return links.compiled(roads).expect(roads.routes(table), thread_count())[0]


def fit(partitions: Partitions, segment_ids: Labels, *, thorough: bool = False) -> Fit:
    """Learns from trips whose segments are numbered as in `segment_ids`."""
    first_pass = FirstPass.of(partitions, segment_ids, thorough)
    roads, n_segments = first_pass.roads, len(first_pass.roads.labels)
    bins, sample = second_pass(partitions, first_pass)

    design = Design.of(bins, [term for term in TERMS if _applies(term, first_pass)], roads.group_counts)
    start = fit_baseline(bins, design, first_pass.trips)
    regression = Regression(bins, design, start)
    baseline = regression.expected[:, -1].astype(float)
    tune_and_solve(regression, sample, thorough)
    capped, capped_share = restore_stops(regression, n_segments)
    logs = segment_logs(regression, baseline)

    out_of_fold = OutOfFold(sample, roads, link_model(regression, logs, n_segments), thorough)
    links = _final_fit(out_of_fold, design.effects(regression.beta[:, -1:]))
    slowest_hour, slowest_factor = slowest_time(bins, baseline)
    metres = (bins.counts * bins.base).sum() / roads.pace if roads.unit else 0.0
    summary = Summary(
        trips=first_pass.trips,
        traversals=roads.counts.sum(),
        segments=n_segments,
        shared=bins.shared,
        too_fast=bins.too_fast,
        too_slow=bins.too_slow,
        capped=capped,
        capped_share=capped_share,
        speed=metres / max((bins.counts * bins.times).sum(), 1e-9),
        slowest_hour=slowest_hour,
        slowest_factor=slowest_factor,
        segment_spread=logs.std(),
        noise_seconds=links.law.seconds,
        noise_deviation=links.law.seconds * np.sqrt(links.law.variance),
        noise_power=1 + links.law.slope / 2,
        neighbor_correlation=out_of_fold.calibration.correlations[0],
        trip_correlation=out_of_fold.calibration.correlations[-1],
        **_validation(sample, first_pass, out_of_fold),
    )
    model = FittedModel(roads, links, (out_of_fold.calibration,), summary, first_pass.clock)
    held_out = usual_of(sample, roads, out_of_fold.seen, out_of_fold.alone, out_of_fold.forecast.seconds)
    with ThreadPoolExecutor(1) as pool:  # Much of each of these two steps uses one thread, so they overlap.
        live = pool.submit(_live_parameters, sample, first_pass, out_of_fold, held_out, thread_count())
        if thread_count() == 1:
            live.result()
        model = replace(_completed(model, sample, first_pass, out_of_fold, held_out), live=live.result())
    if roads.router_pace:
        model = _with_kept_trips(model, sample, out_of_fold.forecast)
    return Fit(model, design.effects(start[:, None]))


def _applies(term: Term, first_pass: FirstPass) -> bool:
    roads = first_pass.roads
    if term == ODD_HOURS:  # With a day or two, what is odd cannot be told from what is usual.
        return len(first_pass.folds.days) > 0
    columns = {
        Axis.LENGTH: roads.unit,
        Axis.ROUTER: roads.router_pace,
        Axis.ROAD_CLASS: len(roads.class_names),
    }
    return bool(columns.get(term.axis, first_pass.timed or term.axis < ROUTE_AXES))


def _final_fit(out_of_fold: OutOfFold, effects: Effects) -> LinkModel:
    """The fit that saw every trip, with the trees."""
    names = "prior_shares", "noise_factors", "mean_paces", "mean_log_paces", "pace_spreads"
    columns = {name: getattr(out_of_fold.links, name)[:, -1:].copy() for name in names}
    return replace(out_of_fold.links, effects=effects, forest=out_of_fold.boosting.final(), **columns)


def _validation(sample: Sample, first_pass: FirstPass, out_of_fold: OutOfFold) -> dict[str, float]:
    """The summary's errors: if possible, those of the latest trips from earlier ones alone."""
    latest = sample.scored & (sample.routes.departures >= first_pass.folds.latest_start)
    if latest.any():
        # The trees have seen the latest trips' days, so this is the regression alone, with
        # its level and its trend in duration put right by the earlier trips.
        etas, earlier = out_of_fold.regression_etas, sample.scored & ~latest
        features = np.column_stack([np.ones(len(etas)), np.log(etas) - np.log(etas).mean()])
        ratios = (out_of_fold.errors.observed / etas)[earlier]
        slopes = log_linear(features[earlier], ratios, np.full(len(ratios), 10.0), 0.1, _LONGEST)
        etas = etas * np.exp((features * slopes).sum(axis=1))
        kind, trips = Validation.LATER, latest
    else:
        etas, trips = out_of_fold.forecast.figures[0], sample.scored & (first_pass.trips > 1)
        kind = Validation.SAME_DAYS if first_pass.timed else Validation.UNDATED
    observed = sample.routes.sums(sample.given)[trips]
    errors, n = np.abs(etas[trips] - observed), max(len(observed), 1)
    return {
        "validation": kind,
        "validated_trips": len(observed),
        "validated_mae": errors.sum() / n,
        "validated_mape": 100 * (errors / observed).sum() / n,
    }


def _completed(
    model: FittedModel, sample: Sample, first_pass: FirstPass, out_of_fold: OutOfFold, held_out: Usual
) -> FittedModel:
    """Adds what the final fit's own view of the sample shows: usual times, and how single days differed."""
    routes, roads, calibration = sample.routes, model.roads, out_of_fold.calibration
    alone = np.empty(len(routes.segments))
    seconds, totals = model.kernel.expect(routes, thread_count(), None, alone)
    variances = model.kernel.total(routes, seconds, totals, thread_count())
    Forecast.of(routes, seconds, variances, totals, at_level((calibration,), 0.5))
    usual = usual_of(sample, roads, routes.segments, alone, seconds)
    # Only out of fold is any segment unseen.
    factors = np.append(usual.factors[: len(roads.labels)], held_out.factors[len(roads.labels) :])
    shortest = float(np.quantile(routes.sizes, _SHORT_TRIPS, method="lower"))
    links = replace(
        model.links, usual_factors=factors, hour_factors=usual.hour_factors, shortest_trip=shortest
    )
    if not first_pass.timed:
        return replace(model, links=links)

    scored, departures = sample.scored, routes.departures
    level = recent_level(
        departures[scored], out_of_fold.errors.observed[scored], out_of_fold.forecast.figures[0, scored]
    )
    days = max(len(np.unique(departures[np.isfinite(departures)] // DAY)), 1)
    dates, narrowing = date_effects(sample, roads, seconds)
    spreads = out_of_fold.forecast.figures[1] / out_of_fold.forecast.figures[0] / calibration.deviation
    later = _DAY_SPREAD**2 / days + _LATER_VARIANCE * float(np.median(spreads)) ** 2
    calibrations = (
        out_of_fold.untimed_calibration().adjusted(mean=level, floor=later),
        replace(calibration.adjusted(mean=level), hour_variances=later + hour_variances(departures)),
        calibration.adjusted(spread=narrowing),
    )
    links = replace(links, effects=links.effects + dates, usual_factors=level * factors)
    return replace(model, links=links, calibrations=calibrations)


def _live_parameters(
    sample: Sample, first_pass: FirstPass, out_of_fold: OutOfFold, usual: Usual, threads: int
) -> dict[str, Floats]:
    if not first_pass.timed:
        return {}
    with serial_openmp():  # A limit that the user set holds only in the thread that set it.
        return learn(_replay(sample, first_pass, out_of_fold, usual), first_pass.roads, threads)


def _replay(sample: Sample, first_pass: FirstPass, out_of_fold: OutOfFold, usual: Usual) -> Replay:
    routes, forecast = sample.routes, out_of_fold.forecast
    trips = np.flatnonzero(routes.departures >= first_pass.folds.replay_start)  # They are in a row.
    offsets = routes.offsets[trips[0] : trips[-1] + 2]
    rows = slice(offsets[0], offsets[-1])
    entries = np.where(np.isnan(sample.entries), entry_clocks(routes, sample.mended.times), sample.entries)
    seconds, variances, alone = forecast.seconds[rows], forecast.variances[rows], usual.seconds[rows]
    return Replay(
        offsets=offsets - offsets[0],
        departures=routes.departures[trips],
        figures=forecast.figures[:, trips],
        forward=(sample.folds[trips] == LATEST_FOLD) & (len(first_pass.folds.days) > 0),
        segments=routes.segments[rows],
        times=sample.given[rows],
        entries=entries[rows],
        seconds=seconds,
        variances=variances,
        usual=alone,
        usual_variances=variances * (alone / seconds) ** (2 + out_of_fold.links.law.slope),
    )


def _with_kept_trips(model: FittedModel, sample: Sample, forecast: Forecast) -> FittedModel:
    trips = np.flatnonzero(sample.scored)
    trips = trips[np.argsort(sample.hashes[trips], kind="stable")][:KEPT_TRIPS]
    trips = np.sort(trips[np.cumsum(sample.routes.sizes[trips]) <= KEPT_TRAVERSALS])
    routes, rows, roads = sample.routes.take(trips), sample.routes.rows_of(trips), model.roads
    table = TripTable(
        Trips(routes.offsets, routes.segments, sample.given[rows], len(roads.labels)),
        np.arange(len(trips)).astype(str).astype(object),
        roads.labels,
        routes.lengths,
        sample.entries[rows] if model.timed else None,
        router_times=routes.router_times,
        road_classes=None if routes.classes is None else routes.classes.astype(np.int32),
        road_class_names=None if routes.classes is None else roads.class_names,
        clock=model.clock,
    )
    return replace(model, sample=table, sample_etas=forecast.figures[0, trips]) if len(trips) else model
