"""On trips simulated from known parameters, the fit finds them and its intervals are true."""

from dataclasses import replace

import numpy as np
import pytest

import etafast as ef
from etafast.evaluation.scores import error_scores
from etafast.model.routes import departures_of
from etafast.model.simulation import Town
from etafast.table import take_table
from tests.model.histories import TOWN, coverage, labels, motorway, table_of, totals, with_times


def relative_error(predicted, truth):
    return np.sqrt(np.mean((predicted / truth - 1) ** 2))


def test_predictions_are_close_to_the_true_means(model, later):
    table, means = later
    eta = model.predict(table).eta
    assert relative_error(eta, means) < 0.05
    assert eta.sum() == pytest.approx(means.sum(), rel=0.01)


@pytest.mark.parametrize(
    "town",
    [
        Town(blocks=5, rush=0, spread=0.2, driver=0.0, noise=0.15, noise_power=0.5, speed=6),
        Town(blocks=5, rush=0, spread=0.5, driver=0.15, noise=0.3, noise_power=1.0, speed=15),
    ],
)
def test_the_fit_recovers_the_parameters(town):
    table = replace(town.trips(4000)[0], entry_times=None)
    found = ef.TravelTimeModel().fit(table)._fitted.summary
    own = town.noise * (found.noise_seconds / 30) ** (town.noise_power - 1)
    variance = own**2 + town.driver**2
    assert found.speed == pytest.approx(town.speed * np.exp(-(town.spread**2) / 2), rel=0.1)
    assert found.segment_spread == pytest.approx(town.spread, rel=0.15)
    assert found.noise_power == pytest.approx(town.noise_power, abs=0.05)
    assert found.noise_deviation / found.noise_seconds == pytest.approx(np.sqrt(variance), rel=0.06)
    assert found.neighbor_correlation == pytest.approx(town.driver**2 / variance, abs=0.04)
    assert found.trip_correlation == pytest.approx(town.driver**2 / variance, abs=0.04)


def test_the_rush_hour_is_found_on_weekdays_alone(later):
    # In the usual 1,200 trips, by chance, weekend mornings are 8% quicker than noons.
    model = ef.TravelTimeModel().fit(TOWN.trips(4000)[0])
    table, monday = take_table(later[0], np.arange(300)), 1_709_510_400 + 21 * 86_400

    def total(day, hour):
        clock = np.full(len(table.lengths), monday + 86_400 * day + 3600.0 * hour)
        return model.predict(replace(table, entry_times=clock)).eta.sum()

    assert np.log(total(1, 8) / total(1, 12.5)) == pytest.approx(TOWN.rush, abs=0.07)
    assert np.log(total(5, 8) / total(5, 12.5)) == pytest.approx(0, abs=0.07)


@pytest.mark.parametrize(("level", "slack"), [(0.5, 0.04), (0.8, 0.03), (0.95, 0.02)])
def test_intervals_cover_as_often_as_they_say(model, later, level, slack):
    table, means = later
    covered = coverage(model, table, level)
    assert covered.mean() == pytest.approx(level, abs=slack)
    for third in np.array_split(covered[np.argsort(means)], 3):
        assert third.mean() == pytest.approx(level, abs=1.5 * slack)


def test_std_is_the_deviation_of_one_trip(model, later):
    predictions = model.predict(later[0])
    assert np.std((totals(later[0]) - predictions.eta) / predictions.std) == pytest.approx(1, abs=0.08)


def test_long_links_with_no_lengths_or_entry_times():
    history, usual = motorway(1500, seed=0)
    model = ef.TravelTimeModel().fit(history)
    assert (
        relative_error(
            model.predict(table_of([range(k, k + 3) for k in range(22)])).eta,
            np.convolve(usual, [1] * 3, "valid"),
        )
        < 0.025
    )
    assert coverage(model, motorway(3000, seed=1)[0], 0.95).mean() == pytest.approx(0.95, abs=0.02)


def test_a_few_trips_give_intervals_that_are_wide_enough():
    test = motorway(500, seed=99)[0]
    with pytest.warns(ef.EtafastWarning, match="unknown"):
        shares = [
            coverage(ef.TravelTimeModel().fit(motorway(8, seed)[0]), test, 0.95).mean() for seed in range(8)
        ]
    assert np.mean(shares) > 0.88


def test_the_mean_includes_stops_where_they_happen():
    history, usual = motorway(4000, seed=0, stop_chance=0.05)
    predictions = ef.TravelTimeModel().fit(history).predict(table_of([[5, 6, 7], [12, 13, 14]]))
    assert predictions.eta[0] - usual[5:8].sum() == pytest.approx(45, abs=15)
    assert predictions.eta[1] == pytest.approx(usual[12:15].sum(), rel=0.02)
    assert predictions.std[0] / predictions.eta[0] > 1.5 * predictions.std[1] / predictions.eta[1]


def test_wild_rows_are_counted_and_do_little_harm(history, model, later):
    times, rows = history.trips.times.copy(), np.flatnonzero(history.lengths > 200)
    times[rows[::100][:30]], times[rows[[7, 1007, 2007]]], times[rows[9]] = 0.01, 20_000, 1e12
    spoiled = ef.TravelTimeModel().fit(with_times(history, times))
    found = spoiled._fitted.summary
    assert (found.shared + found.too_fast, found.too_slow) == (30, 1)
    assert 3 <= found.capped < 30
    assert f"{found.shared:.0f} traversals that took no time or too little" in spoiled.summary()
    assert relative_error(spoiled.predict(later[0]).eta, model.predict(later[0]).eta) < 0.04


def test_a_slow_day_counts_on_that_day_and_not_next_week(history):
    table, means = TOWN.trips(300, seed=2, days=range(9, 10))
    slow = (history.entry_times - 1_709_510_400) // 86_400 == 9
    model = ef.TravelTimeModel().fit(with_times(history, history.trips.times * np.where(slow, 1.5, 1)))
    next_week = replace(table, entry_times=table.entry_times + 7 * 86_400)
    assert model.predict(table).eta.sum() / means.sum() > 1.35
    assert model.predict(next_week).eta.sum() / means.sum() < 1.05


def test_an_hour_whose_trips_vary_more_gets_wider_intervals():
    def with_restless_noons(table, seed):
        noon = np.abs(departures_of(table) % 86_400 / 3600 - 12.5) < 2
        factors = np.where(noon, np.random.default_rng(seed).lognormal(-0.02, 0.2, len(table)), 1)
        return with_times(table, table.trips.times * factors.repeat(np.diff(table.trips.offsets))), noon

    model = ef.TravelTimeModel().fit(with_restless_noons(TOWN.trips(8000)[0], 0)[0])
    later, noon = with_restless_noons(TOWN.trips(8000, 1, range(14, 28))[0], 1)
    predictions = model.predict(later)
    widths = (predictions.upper - predictions.lower) / predictions.eta
    assert widths[noon].mean() > 1.2 * widths[~noon].mean()
    assert 0.94 < coverage(model, later, 0.95)[~noon].mean() < 0.97


def test_a_storm_at_the_end_of_the_history_lingers_for_hours_and_not_for_days(history):
    end = history.entry_times.max()
    storm = history.entry_times > end - 20 * 3600
    model = ef.TravelTimeModel().fit(with_times(history, history.trips.times * np.where(storm, 1.6, 1)))
    soon, next_day, next_week = (
        model.predict_route([0, 1], at).eta / model.predict_route([0, 1], at + np.timedelta64(70, "D")).eta
        for at in np.datetime64(int(end), "s") + np.timedelta64(1, "h") * np.array([4, 30, 168])
    )
    assert 1.05 < soon < 1.6 and next_day == next_week == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*mostly on segments unknown")
def test_quebec_beats_the_published_figures(shared_file):
    table = ef.read_trips(shared_file("data/quebec_trips.csv.gz"))
    test = np.isin(table.trip_ids, labels(sorted(map(int, table.trip_ids))[::5]))
    model = ef.TravelTimeModel().fit(take_table(table, np.flatnonzero(~test)))
    routes = take_table(table, np.flatnonzero(test))
    scores = error_scores(model.predict(routes).eta, totals(routes))
    assert scores["rmse"] < 277.0 and scores["mae"] < 175.5 and scores["mape"] < 14.56  # LightGBM per link
    assert 0.93 <= coverage(model, routes, 0.95).mean() <= 0.97
