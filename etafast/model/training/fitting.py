"""The steps of a fit. Three passes read every trip; the rest read the sample or the bins."""

from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats
from etafast.model.fitted import FittedModel, LinkModel
from etafast.model.noise import noise_factors, sums_without_fold
from etafast.model.summary import Summary
from etafast.model.terms import BASELINE_AXES, ROUTE_AXES, TERMS, Axis, Effects, Scope, Term
from etafast.model.training.bins import Bins, sample_of
from etafast.model.training.design import Design
from etafast.model.training.first_pass import FirstPass
from etafast.model.training.loglinear import log_linear
from etafast.model.training.out_of_fold import calibrate
from etafast.model.training.partitions import Partitions
from etafast.model.training.regression import Regression
from etafast.model.training.stops import restore_stops
from etafast.model.training.tuning import tune_and_solve
from etafast.table import Labels


@dataclass(frozen=True)
class Fit:
    """The model, and by the way the paper's h: the effects of length and time of week alone."""

    model: FittedModel
    baseline: Effects


def fit(partitions: Partitions, segment_ids: Labels, *, thorough: bool = False) -> Fit:
    """Learns from trips whose segments are numbered as in `segment_ids`."""
    first_pass = FirstPass.of(partitions, segment_ids)
    if thorough:
        first_pass = replace(first_pass, sample_share=1.0)
    roads, n_segments = first_pass.roads, len(first_pass.roads.labels)
    bins = Bins.of(partitions, first_pass)
    sample = partitions.map(sample_of, first_pass, bins.keys[bins.sampled])
    terms = [term for term in TERMS if _applies(term, first_pass)]
    design = Design.of(bins, terms, roads.group_counts)

    start, baseline = _fit_baseline(bins, design, first_pass.trips)
    regression = Regression(bins, design, start)
    tune_and_solve(regression, sample, round(first_pass.trips * first_pass.sample_share), thorough)
    capped, capped_share = restore_stops(regression, n_segments)
    links = _link_model(regression, baseline, n_segments)

    calibrations, validation = calibrate(sample, first_pass, links)

    slowest_hour, slowest_factor = _slowest(bins, baseline)
    metres = (bins.counts * bins.base).sum() / roads.pace if roads.mean_length else 0.0
    summary = Summary(
        trips=first_pass.trips,
        traversals=roads.counts.sum(),
        segments=n_segments,
        too_fast=bins.too_fast,
        too_slow=bins.too_slow,
        capped=capped,
        capped_share=capped_share,
        speed=metres / max((bins.counts * bins.times).sum(), 1e-9),
        slowest_hour=slowest_hour,
        slowest_factor=slowest_factor,
        segment_spread=np.sqrt(links.segment_variance),
        noise_seconds=links.law.seconds,
        noise_deviation=links.law.seconds * np.sqrt(links.law.variance),
        noise_power=1 + links.law.slope / 2,
        neighbor_correlation=validation.calibration.correlations[0],
        trip_correlation=validation.calibration.correlations[-1],
        validated_trips=len(validation.observed),
        validated_mae=validation.errors.sum() / max(len(validation.observed), 1),
        validated_mape=100
        * (validation.errors / validation.observed).sum()
        / max(len(validation.observed), 1),
    )
    final = replace(
        links,
        effects=design.effects(regression.beta[:, -1:]),
        noise_factors=links.noise_factors[:, -1:].copy(),
        prior_shares=links.prior_shares[:, -1:].copy(),
    )
    return Fit(FittedModel(roads, final, calibrations, summary), design.effects(start[:, None]))


def _applies(term: Term, first_pass: FirstPass) -> bool:
    if term.axis == Axis.LENGTH:
        return first_pass.roads.mean_length > 0
    return first_pass.timed or term.axis < ROUTE_AXES


def _fit_baseline(bins: Bins, design: Design, n_trips: int) -> tuple[Floats, Floats]:
    """The effects of h, and h for each bin."""
    n_terms = sum(term.scope == Scope.CITY and term.axis in BASELINE_AXES for term in design.terms)
    features, seconds = design.leading(n_terms), bins.counts * bins.base
    # Errors are shared along a trip, so each trip counts as one observation, as uncertain as a knot.
    spread = np.where(np.arange(features.shape[1]) < design.bounds[1], 100.0, 1.0)
    beta = log_linear(features, bins.times / bins.base, seconds * n_trips / seconds.sum(), spread, cap=30)
    return beta, bins.base * np.exp(features @ beta)


def _link_model(regression: Regression, baseline: Floats, n_segments: int) -> LinkModel:
    """Adds the variances to the effects, in every fold."""
    bins, expected = regression.bins, regression.expected[:, -1].astype(float)
    held_out, squares = regression.held_out_squares()
    law = regression.law.refitted(held_out, squares)
    squares /= law.relative_variance(held_out)
    factors = noise_factors(bins.segments[regression.sampled], regression.folds, squares, n_segments)

    fitted, plain = (np.bincount(bins.segments, bins.counts * m) for m in (expected, baseline))
    logs = np.log(fitted[plain > 0] / plain[plain > 0])
    # A few segments say little of how much the next may differ, so one of spread 0.5 is added to them.
    variance = min(float((logs.var() * len(logs) + 0.25) / len(logs)), 9.0)
    evidence = sums_without_fold(
        bins.segments, bins.folds, bins.counts / law.relative_variance(expected), n_segments
    )
    prior_shares = 1 / (1 + variance * np.maximum(evidence, 0) / factors)
    places = bins.places[:ROUTE_AXES]
    return LinkModel(
        regression.design.effects(regression.beta),
        np.array([places.min(axis=1), places.max(axis=1)]),
        law,
        np.vstack([factors, np.maximum(factors.mean(axis=0), 1)]),
        np.vstack([prior_shares, np.ones(prior_shares.shape[1])]),
        variance,
    )


def _slowest(bins: Bins, baseline: Floats) -> tuple[float, float]:
    """The weekday half hour in which h is highest, and its pace over the mean."""
    weekday = bins.places[Axis.DAY] < 24
    if not weekday.any():
        return 0.0, 0.0
    slots = np.rint(2 * bins.places[Axis.DAY, weekday]).astype(int) % 48
    seconds, base = (np.bincount(slots, (bins.counts * m)[weekday]) for m in (baseline, bins.base))
    paces = seconds / (base + 0.1 * base.mean())  # A half hour with next to no trips is not the slowest.
    slot = int(np.argmax(paces))
    mean = (bins.counts * baseline).sum() / (bins.counts * bins.base).sum()
    return slot / 2, float(seconds[slot] / base[slot] / mean)
