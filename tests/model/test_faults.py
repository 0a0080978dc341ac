"""Kinds of input that once gave a wrong ETA or a wrong summary in silence."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.model.simulation import Town
from etafast.table import take_table
from tests.model.histories import TOWN, coverage, labels, motorway, table_of, totals, with_times

pytestmark = pytest.mark.filterwarnings("ignore:.*(mostly on segments unknown|entry times|history's clock)")

SMALL = TOWN.trips(400)[0]


def fit(table, **options):
    return ef.TravelTimeModel().fit(table, **options)


def rows_of(table):
    return pd.DataFrame(
        {
            "trip_id": np.repeat(table.trip_ids, np.diff(table.trips.offsets)),
            "segment_id": table.segment_ids[table.trips.segments],
            "travel_time": table.trips.times,
            "length": table.lengths,
            "entry_time": pd.to_datetime(table.entry_times, unit="s"),
        }
    )


def eta_at(model, departure, **options):
    return model.predict(
        {"trip_id": [1], "segment_id": [7], "length": [300], "entry_time": [departure]}, **options
    ).eta[0]


@pytest.fixture(scope="module")
def highways():
    """Trips along streets at 30 km/h and along highways at 100, most of whose links are long."""
    random = np.random.default_rng(0)
    fast = np.arange(3000) // 100 % 3 == 0
    metres = random.lognormal(np.where(fast, np.log(1200), np.log(120)), 0.7)
    seconds = metres * 3.6 / np.where(fast, 100, 30) * random.lognormal(0, 0.1, len(fast))
    routes = [np.arange(start, start + 12) for start in random.integers(0, len(fast) - 12, 500)]
    times = [seconds[route] * random.lognormal(0, 0.2, len(route)) for route in routes]
    return fit(table_of(routes, times, [metres[route] for route in routes]))


@pytest.mark.parametrize(("metres", "speed"), [(4000, 100), (20_000, 100), (80, 30)])
def test_an_unseen_segment_is_as_fast_as_seen_ones_of_its_length(highways, metres, speed):
    eta = highways.predict_route([f"new {k}" for k in range(10)], lengths=[metres] * 10).eta
    assert 36 * metres / eta == pytest.approx(speed, rel=0.2)


def test_an_unseen_segment_is_like_its_neighbours_along_the_route(highways):
    times = highways.segment_times().to_pandas()

    def added_seconds(usual):
        ids = list(usual.nlargest(8, "traversals").segment_id)
        metres = list(usual.nlargest(8, "traversals").length)
        routes = [
            (ids[:4] + new + ids[4:], None, metres[:4] + [400] * len(new) + metres[4:])
            for new in ([], ["new"])
        ]
        return np.diff([highways.predict_route(*route).eta for route in routes])[0]

    assert added_seconds(times[times.speed < 40]) > 1.4 * added_seconds(times[times.speed > 80])


@pytest.mark.parametrize("with_lengths", [True, False])
@pytest.mark.parametrize("gap", [30, 120])
def test_times_rounded_to_coarse_fixes_leave_etas_and_intervals_true(gap, with_lengths):
    town = Town(blocks=8, speed=25)
    history, (later, means) = town.trips(800)[0], town.trips(1500, seed=1, days=range(14, 21))
    if not with_lengths:
        history, later = replace(history, lengths=None), replace(later, lengths=None)
    coarse = []
    for times in np.split(history.trips.times, history.trips.offsets[1:-1]):
        ends = np.cumsum(times)
        coarse.append(np.diff(np.append(ends[:-1] // gap * gap, ends[-1]), prepend=0))
    assert np.mean(np.concatenate(coarse) == 0) > 0.4
    model = fit(with_times(history, np.concatenate(coarse)))
    predictions = model.predict(later)
    assert predictions.eta.sum() == pytest.approx(means.sum(), rel=0.03)
    assert coverage(model, later, 0.95).mean() == pytest.approx(0.95, abs=0.03)
    mape = 100 * np.mean(np.abs(predictions.eta / totals(later) - 1))
    assert model._fitted.summary.validated_mape == pytest.approx(mape, rel=0.2)


def test_the_summary_gives_the_errors_of_later_days():
    """Roads get slower day by day, which errors on random trips or random days would hide."""
    days = (SMALL.entry_times - SMALL.entry_times.min()) / 86_400
    table = with_times(SMALL, SMALL.trips.times * np.exp(0.06 * days))
    order = np.argsort(table.entry_times[table.trips.offsets[:-1]])
    model = fit(table)
    found = model._fitted.summary
    earlier, latest = (take_table(table, part) for part in np.split(order, [-int(found.validated_trips)]))
    errors = fit(earlier).predict(latest).eta - totals(latest)
    assert found.validated_mae >= 0.95 * np.abs(errors).mean()
    assert f"the latest {len(latest)} trips" in model.summary()


def test_one_instant_has_one_eta_however_it_is_written(tmp_path):
    rows = rows_of(SMALL)
    fit(rows.assign(entry_time=rows.entry_time.dt.strftime("%Y-%m-%dT%H:%M:%SZ"))).save(tmp_path / "m")
    model = ef.load(tmp_path / "m")
    rush = eta_at(model, "2024-04-02T17:00Z")
    assert rush > 1.2 * eta_at(model, "2024-04-02T12:00Z")
    assert eta_at(model, "2024-04-02T10:00-07:00") == rush
    assert eta_at(model, "2024-04-02T17:00Z", timezone="America/Los_Angeles") == rush
    assert model.predict_route([7], "2024-04-02T10:00-07:00", [300]).eta == pytest.approx(rush)


def test_a_history_in_seconds_since_midnight_reads_departures_so():
    model = fit(rows_of(SMALL).assign(entry_time=SMALL.entry_times % 86_400))
    rush = eta_at(model, 61_200)
    assert rush > 1.1 * eta_at(model, 43_200)
    assert eta_at(model, 61_200.0001) == pytest.approx(rush)
    for departure in 61_200.0001, "17:00", "Tue 17:00":
        assert model.predict_route([7], departure, [300]).eta == pytest.approx(rush)


@pytest.mark.parametrize("unit", [1000, 1609.344, 0.001])
def test_lengths_in_another_unit_are_refused(model, history, unit):
    routes = replace(history, lengths=history.lengths / unit)
    with pytest.raises(ef.InputError, match=r"times (shorter|longer) than the same segments"):
        model.predict(routes)
    with pytest.raises(ef.InputError, match="same unit"):
        model.predict_route(routes.segment_ids[routes.trips[0]][:1], None, routes.lengths[:1])


def test_odd_lengths_are_warned_of_and_partly_driven_ends_are_not(model, history):
    with pytest.warns(ef.EtafastWarning, match=r"3\.3 times longer") as caught:
        model.predict(replace(history, lengths=history.lengths / 0.3048))
    assert caught[0].filename == __file__
    lengths = history.lengths.copy()
    lengths[np.append(history.trips.offsets[:-1], history.trips.offsets[1:] - 1)] /= 20
    with warnings.catch_warnings(action="error"):
        model.predict(replace(history, lengths=lengths))


@pytest.mark.parametrize("metres", [1e9, 1e6, 3e4])
def test_one_wild_length_leaves_other_etas_alone(later, metres):
    lengths = SMALL.lengths.copy()
    lengths[SMALL.trips.offsets[5] + 1] = metres
    clean, spoiled = (fit(table).predict(later[0]).eta for table in (SMALL, replace(SMALL, lengths=lengths)))
    assert np.abs(spoiled / clean - 1).mean() < 0.02


def test_an_id_means_the_same_whatever_else_is_in_the_batch():
    ids = ["12.0", "12.1", "13.0"]
    model = fit(
        {"trip_id": np.repeat(range(20), 3), "segment_id": ids * 20, "travel_time": [50, 350, 100] * 20}
    )
    alone = model.predict({"trip_id": [1, 1], "segment_id": ["12.0", "13.0"]})
    batch = model.predict({"trip_id": [1, 1, 2], "segment_id": ["12.0", "13.0", "12.1"]})
    assert alone.eta[0] == batch.eta[0] == pytest.approx(150, rel=0.05)
    assert model.predict_route(["12.0", "13.0"]).eta == pytest.approx(alone.eta[0])


@pytest.mark.parametrize("n", [1, 5, 20])
def test_a_tiny_history_gives_intervals_that_are_wide_enough(later, n):
    for test, history in (
        (later[0], lambda s: TOWN.trips(n, s)),
        (motorway(500, 99)[0], lambda s: motorway(n, s)),
    ):
        shares = [coverage(fit(history(seed)[0]), test, 0.95).mean() for seed in range(2, 7)]
        assert min(shares) > 0.85 and np.mean(shares) > 0.93


def test_a_weekend_that_the_history_never_saw_gets_wider_intervals():
    model = fit(TOWN.trips(600, days=range(5))[0])
    weekday, weekend = (model.predict_route(range(12), f"{day} 12:00") for day in ("Tue", "Sat"))
    assert weekend.std / weekend.eta > 1.15 * weekday.std / weekday.eta


def test_segments_that_are_alike_are_said_to_be():
    random = np.random.default_rng(0)
    routes, departures = random.integers(0, 2, (600, 1)), 1.7e9 + random.uniform(0, 30 * 86_400, 600)
    model = fit(table_of(routes, random.normal(3180, 300, (600, 1)), None, departures))
    assert model._fitted.summary.segment_spread < 0.02


def test_a_few_strange_routes_are_no_sign_of_misspelled_ids(model, history):
    segments = history.trips.segments.copy()
    segments[: history.trips.offsets[1]] = len(history.segment_ids)
    trips = ef.Trips(history.trips.offsets, segments, None, len(history.segment_ids) + 1)
    with pytest.warns(ef.EtafastWarning, match="1 of 1200 routes") as caught:
        model.predict(replace(history, trips=trips, segment_ids=labels([*history.segment_ids, "new"])))
    assert "ids look like" not in str(caught[0].message)


def test_a_route_of_one_segment_does_not_pay_for_a_whole_trips_start_and_end():
    """Every trip of the history is long, and waits a minute at each end."""
    random = np.random.default_rng(0)
    routes = [np.arange(start, start + 15) % 60 for start in random.integers(0, 60, 400)]
    times = [20 * random.lognormal(-0.02, 0.2, 15) + 60 * np.isin(range(15), [0, 14]) for _ in routes]
    model = fit(table_of(routes, times, [[200.0] * 15] * 400))
    assert np.mean([model.predict_route([k]).eta for k in range(60)]) == pytest.approx(20, rel=0.1)
    assert model.predict_route(range(15)).eta == pytest.approx(420, rel=0.03)
    assert np.mean(model.segment_times()["travel_time"]) == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("column", ["router_times", "road_classes"])
def test_the_map_tells_how_fast_an_unseen_road_is(column, tmp_path):
    def trips(n, seed, prefix):
        random = np.random.default_rng(seed)
        classes = np.random.default_rng(len(prefix)).integers(0, 3, 500)
        routes = [np.arange(start, start + 8) for start in random.integers(0, 492, n)]
        seconds = 200 / np.array([6.0, 12, 24])[classes]
        times = [seconds[route] * random.lognormal(-0.02, 0.2, 8) for route in routes]
        table = table_of([[f"{prefix}{s}" for s in route] for route in routes], times, [[200.0] * 8] * n)
        rows = np.concatenate(routes)
        if column == "router_times":
            return replace(table, router_times=0.6 * seconds[rows])
        names = labels(["residential", "primary", "motorway"])
        return replace(table, road_classes=classes[rows].astype(np.int32), road_class_names=names)

    fit(trips(150, 0, "a")).save(tmp_path / "m")
    model, elsewhere = ef.load(tmp_path / "m"), trips(200, 1, "bb")
    assert np.abs(model.predict(elsewhere).eta / totals(elsewhere) - 1).mean() < 0.08
    assert (model._fitted.sample is not None) == (column == "router_times")
