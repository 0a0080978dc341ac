"""The steps of a fit. Three passes read every trip; the rest read the sample or the cells."""

from dataclasses import dataclass, replace

import numpy as np

from etafast._arrays import Floats
from etafast.model.fitted import FittedModel, LinkModel
from etafast.model.noise import lane_sums, noise_factors
from etafast.model.summary import Summary
from etafast.model.terms import BASELINE_AXES, ROUTE_AXES, TERMS, Axis, Effects, Scope, Term
from etafast.model.training.bins import Cells, sample_of
from etafast.model.training.design import Design
from etafast.model.training.first_pass import Survey
from etafast.model.training.loglinear import log_linear
from etafast.model.training.out_of_fold import calibrate
from etafast.model.training.partitions import Partitions
from etafast.model.training.regression import Regression
from etafast.table import Labels


@dataclass(frozen=True)
class Fit:
    """The model, and by the way the paper's h: the effects of length and time of week alone."""

    model: FittedModel
    baseline: Effects


def fit(partitions: Partitions, segment_ids: Labels, *, thorough: bool = False) -> Fit:
    """Learns from trips whose segments are numbered as in `segment_ids`."""
    survey = Survey.of(partitions, segment_ids)
    if thorough:
        survey = replace(survey, sample_share=1.0)
    roads, n_segments = survey.roads, len(survey.roads.labels)
    cells = Cells.of(partitions, survey)
    sample = partitions.map(sample_of, survey, cells.keys[cells.sampled])
    terms = [term for term in TERMS if _applies(term, survey)]
    design = Design.of(cells, terms, roads.group_counts)

    start, baseline = _fit_baseline(cells, design, survey.trips)
    regression = Regression(cells, design, start, thorough)
    regression.run(sample, round(survey.trips * survey.sample_share))
    capped, capped_share = regression.restore_stops(n_segments)
    links = _link_model(regression, baseline, n_segments)

    calibrations, trial = calibrate(sample, survey, links)

    slowest_hour, slowest_factor = _slowest(cells, baseline)
    metres = (cells.counts * cells.base).sum() / roads.pace if roads.mean_length else 0.0
    summary = Summary(
        trips=survey.trips,
        traversals=roads.counts.sum(),
        segments=n_segments,
        too_fast=cells.too_fast,
        too_slow=cells.too_slow,
        capped=capped,
        capped_share=capped_share,
        speed=metres / max((cells.counts * cells.times).sum(), 1e-9),
        slowest_hour=slowest_hour,
        slowest_factor=slowest_factor,
        segment_spread=np.sqrt(links.segment_variance),
        noise_seconds=links.law.seconds,
        noise_deviation=links.law.seconds * np.sqrt(links.law.variance),
        noise_power=1 + links.law.slope / 2,
        neighbor_correlation=trial.calibration.correlations[0],
        trip_correlation=trial.calibration.correlations[-1],
        validated_trips=len(trial.observed),
        validated_mae=trial.errors.sum() / max(len(trial.observed), 1),
        validated_mape=100 * (trial.errors / trial.observed).sum() / max(len(trial.observed), 1),
    )
    final = replace(
        links,
        effects=design.effects(regression.beta[:, -1:]),
        noise_factors=links.noise_factors[:, -1:].copy(),
        doubts=links.doubts[:, -1:].copy(),
    )
    return Fit(FittedModel(roads, final, calibrations, summary), design.effects(start[:, None]))


def _applies(term: Term, survey: Survey) -> bool:
    if term.axis == Axis.LENGTH:
        return survey.roads.mean_length > 0
    return survey.timed or term.axis < ROUTE_AXES


def _fit_baseline(cells: Cells, design: Design, n_trips: int) -> tuple[Floats, Floats]:
    """The effects of h, and h for each cell."""
    n_terms = sum(term.scope == Scope.CITY and term.axis in BASELINE_AXES for term in design.terms)
    features, seconds = design.leading(n_terms), cells.counts * cells.base
    # Errors are shared along a trip, so each trip counts as one observation, as uncertain as a knot.
    spread = np.where(np.arange(features.shape[1]) < design.bounds[1], 100.0, 1.0)
    beta = log_linear(features, cells.times / cells.base, seconds * n_trips / seconds.sum(), spread, cap=30)
    return beta, cells.base * np.exp(features @ beta)


def _link_model(regression: Regression, baseline: Floats, n_segments: int) -> LinkModel:
    """Adds the variances to the effects, in every lane."""
    cells, expected = regression.cells, regression.expected[:, -1].astype(float)
    held_out, squares = regression.held_out_squares()
    law = regression.law.refitted(held_out, squares)
    squares /= law.relative_variance(held_out)
    factors = noise_factors(cells.segments[regression.sampled], regression.folds, squares, n_segments)

    fitted, plain = (np.bincount(cells.segments, cells.counts * m) for m in (expected, baseline))
    logs = np.log(fitted[plain > 0] / plain[plain > 0])
    # A few segments say little of how much the next may differ, so one of spread 0.5 is added to them.
    variance = min(float((logs.var() * len(logs) + 0.25) / len(logs)), 9.0)
    evidence = lane_sums(
        cells.segments, cells.folds, cells.counts / law.relative_variance(expected), n_segments
    )
    doubts = 1 / (1 + variance * np.maximum(evidence, 0) / factors)
    places = cells.places[:ROUTE_AXES]
    return LinkModel(
        regression.design.effects(regression.beta),
        np.array([places.min(axis=1), places.max(axis=1)]),
        law,
        np.vstack([factors, np.maximum(factors.mean(axis=0), 1)]),
        np.vstack([doubts, np.ones(doubts.shape[1])]),
        variance,
    )


def _slowest(cells: Cells, baseline: Floats) -> tuple[float, float]:
    """The weekday half hour in which h is highest, and its pace over the mean."""
    weekday = cells.places[Axis.DAY] < 24
    if not weekday.any():
        return 0.0, 0.0
    slots = np.rint(2 * cells.places[Axis.DAY, weekday]).astype(int) % 48
    seconds, base = (np.bincount(slots, (cells.counts * m)[weekday]) for m in (baseline, cells.base))
    paces = seconds / (base + 0.1 * base.mean())  # A half hour with next to no trips is not the slowest.
    slot = int(np.argmax(paces))
    mean = (cells.counts * baseline).sum() / (cells.counts * cells.base).sum()
    return slot / 2, float(seconds[slot] / base[slot] / mean)
