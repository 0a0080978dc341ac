"""`LiveModel` as a user meets it."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.model.live import rows as rows_module
from etafast.model.live.parameters import LiveParameters
from etafast.travel_time_model import fitted_model
from tests.model.live.traffic import MONDAY, drives, ends, totals

NOON = MONDAY + pd.Timedelta(days=15, hours=12)


def figures(predictions):
    return np.array([predictions[name] for name in ("eta", "std", "lower", "upper")])


def some_trips(rows, count):
    return rows[rows.trip_id.isin(rows.trip_id.unique()[:count])]


def driven(model, segments, start, factor, trip):
    """A trip that takes this many times the forecast on each of these segments."""
    times = np.array([factor * model.predict_route([segment], start).eta for segment in segments]).round()
    entries = start + pd.to_timedelta(times.cumsum() - times, "s")
    return pd.DataFrame(
        {"trip_id": trip, "segment_id": segments, "travel_time": times, "entry_time": entries}
    )


def change(model, rows, route, departure=NOON, **options):
    live = ef.LiveModel(model).observe(rows)
    return live.predict_route(route, departure, **options).eta / model.predict_route(route, departure).eta


@pytest.fixture(scope="module")
def calm():
    return ef.TravelTimeModel().fit(drives(1500, range(6), 3, deviation=0))


@pytest.fixture(scope="module")
def route(past):
    return max(past.groupby("trip_id").segment_id.agg(list), key=len)


def test_live_etas_are_closer_and_their_intervals_narrower_yet_honest(fitted, live, today):
    forecast, now, observed = fitted.predict(today), live.predict(today), totals(today)
    assert np.abs(now.eta - observed).mean() < 0.9 * np.abs(forecast.eta - observed).mean()
    assert (now.upper - now.lower).mean() < (forecast.upper - forecast.lower).mean()
    # Winkler's score, since a forecast can be narrow by missing.
    scores = [
        p.upper - p.lower + 40 * np.abs(observed - observed.clip(p.lower, p.upper)) for p in (now, forecast)
    ]
    assert scores[0].mean() < 0.85 * scores[1].mean()
    assert 0.92 < np.mean((now.lower <= observed) & (observed <= now.upper)) < 0.98
    assert ((now.lower > 0) & (now.lower <= now.eta) & (now.eta <= now.upper)).all()


def test_fit_learns_how_much_the_traffic_changes_and_how_fast(calm):
    def city_variogram(model):
        """The variance of the city's change over an hour and a half, and its whole variance."""
        state = LiveParameters.from_arrays(fitted_model(model).live).state
        kept = state.deviations[4:8] ** 2 * np.exp(-5400 / state.time_scales[4:8])
        return kept.sum() / (state.deviations[4:8] ** 2).sum(), (state.deviations[4:8] ** 2).sum()

    histories = (drives(2000, range(8), 3, deviation=0.2, time_scale=hours) for hours in (0.5, 8))
    quick, slow = (city_variogram(ef.TravelTimeModel().fit(history)) for history in histories)
    assert min(quick[1], slow[1]) > 2 * city_variogram(calm)[1]
    assert quick[0] < 0.35 and slow[0] > 0.6


def test_with_nothing_recent_the_result_is_the_forecast(fitted, live, today):
    np.testing.assert_array_equal(
        figures(ef.LiveModel(fitted).predict(today)), figures(fitted.predict(today))
    )
    for days in (-5, 28):
        routes = some_trips(today, 20).assign(
            entry_time=lambda r, d=days: r.entry_time + pd.Timedelta(days=d)
        )
        np.testing.assert_array_equal(figures(live.predict(routes)), figures(fitted.predict(routes)))
    with pytest.warns(ef.EtafastWarning, match="no entry time"):
        untimed = [figures(model.predict(today.drop(columns="entry_time"))) for model in (live, fitted)]
    np.testing.assert_array_equal(*untimed)


@pytest.mark.filterwarnings("ignore:.*travel times add up")
def test_a_route_never_uses_a_row_that_ended_after_its_departure(fitted, live, today):
    for _, trip in list(today.groupby("trip_id"))[::150]:
        ended = ends(today) <= trip.entry_time.iloc[0]
        expected = figures(live.predict(trip))
        for rows in (today[ended], today.assign(travel_time=today.travel_time * np.where(ended, 1, 3))):
            np.testing.assert_allclose(
                figures(ef.LiveModel(fitted).observe(rows).predict(trip)), expected, 1e-9
            )


def test_a_row_counts_from_the_moment_that_it_ends(fitted, route):
    row = driven(fitted, route[:1], NOON, 2, "slow")
    assert change(fitted, row, route, ends(row)[0] - pd.Timedelta(seconds=1)) == 1
    assert change(fitted, row, route, ends(row)[0]) > 1
    assert change(fitted, row.assign(travel_time=0), route, trip_id="slow") == 1


def test_rows_may_come_in_any_order_and_twice(fitted, live, today):
    shuffled, other = pd.concat([today, today.iloc[::3]]).sample(frac=1, random_state=0), ef.LiveModel(fitted)
    for batch in np.split(np.arange(len(shuffled)), [0, 1, 50, 2000]):
        other.observe(shuffled.iloc[batch])
    np.testing.assert_allclose(figures(other.predict(today)), figures(live.predict(today)), 1e-9)


def test_a_jam_slows_its_own_roads_most_and_fades(fitted, past, route):
    starts = NOON - pd.to_timedelta(np.arange(8, 28, 2), "min")
    jam = pd.concat([driven(fitted, route[:3], start, 2, f"jam {k}") for k, start in enumerate(starts)])
    elsewhere = [segment for segment in past.segment_id.unique() if segment not in route][-3:]
    flowing = [driven(fitted, elsewhere, start, 1, f"other {k}") for k, start in enumerate(starts)]
    jam = pd.concat([jam, *flowing])
    now, later, much_later = (
        change(fitted, jam, route[:3], NOON + pd.Timedelta(hours=h)) for h in (0, 4, 200)
    )
    assert now > 1.5 and now > change(fitted, jam, elsewhere) + 0.1
    assert now > later + 0.1 > much_later + 0.1 and much_later == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*unknown to the model")
def test_earlier_days_teach_it_an_unseen_segment(fitted, route):
    starts = NOON - pd.to_timedelta(np.repeat([1, 2, 3], 5), "D") - pd.to_timedelta(np.arange(15), "min")
    rows = pd.concat([driven(fitted, ["new"], start, 1.8, f"trip {k}") for k, start in enumerate(starts)])
    assert change(fitted, rows, ["new"]) > 1.5
    assert change(fitted, rows, ["another"]) < 1.3 and change(fitted, rows, route) < 1.3


def test_a_new_rush_hour_is_learned_for_its_own_time_of_like_days(calm):
    route = max(drives(50, range(1), 3).groupby("trip_id").segment_id.agg(list), key=len)
    friday = NOON + pd.Timedelta(days=3)
    starts = [friday - pd.Timedelta(days=day, minutes=10 * k) for day in (1, 2, 3, 4) for k in range(-36, 37)]
    slow = [abs(start.hour + start.minute / 60 - 12) < 0.5 for start in starts]
    rows = pd.concat(
        driven(calm, route, start, 1.4 if rush else 1, str(start))
        for start, rush in zip(starts, slow, strict=True)
    )
    at_noon, later, on_saturday = (
        change(calm, rows, route, friday + pd.Timedelta(hours=hours)) for hours in (0, 3, 24)
    )
    assert at_noon - 1 > 5 * max(abs(later - 1), abs(on_saturday - 1), 0.01)


def test_the_width_for_an_unseen_weekend_goes_once_its_trips_are_seen():
    model, saturday = (
        ef.TravelTimeModel().fit(drives(1500, range(5), 3, deviation=0)),
        drives(300, [5], 4, deviation=0),
    )
    forecast, live = model.predict(saturday), ef.LiveModel(model).observe(saturday).predict(saturday)
    weekday = model.predict(saturday.assign(entry_time=saturday.entry_time + pd.Timedelta(days=2)))
    unseen, seen, usual = (np.median((p.upper - p.lower) / p.eta) for p in (forecast, live, weekday))
    assert seen - usual < (unseen - usual) / 3


def test_the_rest_of_a_trip_gains_from_its_own_driver(live, today):
    rows = today.groupby("trip_id")
    rest = today[rows.cumcount() >= np.maximum(rows.trip_id.transform("size") // 2, 3)]
    own, stranger = (live.predict(r).eta for r in (rest, rest.assign(trip_id="not " + rest.trip_id)))
    assert np.mean((own - totals(rest)) ** 2) < 0.99 * np.mean((stranger - totals(rest)) ** 2)


@pytest.mark.parametrize("hour", [0, 4, 12])
def test_a_trip_stays_under_way_as_the_day_changes(fitted, route, hour):
    departure = NOON.normalize() + pd.Timedelta(hours=hour, seconds=30)
    rows = driven(fitted, route[:6], departure, 1.6, "slow")
    rows["entry_time"] -= ends(rows).max() - departure + pd.Timedelta(minutes=1)
    own, other = (change(fitted, rows, route[6:], departure, trip_id=name) for name in ("slow", "other"))
    assert own > other + 0.03


def test_an_id_that_recurs_in_a_batch_is_the_same_as_in_two(fitted, route):
    days = [driven(fitted, route[:6], NOON - pd.Timedelta(days=d, minutes=20), 1.6, "17") for d in (1, 0)]
    apart = ef.LiveModel(fitted).observe(days[0]).observe(days[1])
    together = ef.LiveModel(fitted).observe(pd.concat(days))
    own, other = (together.predict_route(route[6:], NOON, trip_id=name) for name in (17.0, 18))
    assert apart.predict_route(route[6:], NOON, trip_id="17") == own != other


def test_rows_may_give_only_their_trips_departure(fitted, live, today):
    rows = today.assign(entry_time=today.entry_time.where(today.groupby("trip_id").cumcount() == 0))
    np.testing.assert_allclose(
        ef.LiveModel(fitted).observe(rows).predict(today).eta, live.predict(today).eta, 1e-9
    )


def test_a_day_unlike_any_in_the_history_is_followed(calm):
    rows = drives(400, [14], 5, deviation=0, slowdown=1.5)
    late = (rows.groupby("trip_id", sort=False).entry_time.first().dt.hour >= 9).to_numpy()
    eta, _, lower, upper = figures(ef.LiveModel(calm).observe(rows).predict(rows))[:, late]
    observed = totals(rows)[late]
    assert eta.sum() == pytest.approx(observed.sum(), rel=0.05)
    assert np.mean((lower <= observed) & (observed <= upper)) > 0.925


def test_a_jam_does_not_pass_for_a_slow_city_when_nothing_else_is_observed(calm, route):
    starts = NOON - pd.to_timedelta(np.arange(5, 45), "min")
    jam = pd.concat([driven(calm, route[:1], start, 2, str(start)) for start in starts])
    assert change(calm, jam, route[:1]) > 1.7 and change(calm, jam, route[-4:]) < 1.2


@pytest.mark.parametrize("factor", [2, 4, 9])
def test_a_lone_slow_row_barely_moves_a_calm_city(calm, route, factor):
    row = driven(calm, route[:1], NOON, factor, "slow")
    assert 1 <= change(calm, row, route[3:], ends(row)[0]) < 1.03


def test_an_id_from_yesterday_is_not_under_way(fitted, route):
    rows = driven(fitted, route, NOON - pd.Timedelta(days=1), 1.5, "daily")
    assert change(fitted, rows, route, trip_id="daily") == change(fitted, rows, route, trip_id="other")


@pytest.mark.parametrize(
    "wild",
    [{"travel_time": 80_000}, {"travel_time": 600}, {"travel_time": 0}, {"length": 1e9}, {"length": 0}],
)
@pytest.mark.filterwarnings("ignore::etafast.EtafastWarning")
def test_one_wild_row_does_not_wreck_the_city(fitted, live, today, wild):
    row = today.iloc[[100]].assign(trip_id="wild", **wild)
    row["entry_time"] = MONDAY + pd.Timedelta(days=11, hours=8) - pd.to_timedelta(row.travel_time, "s")
    ratios = ef.LiveModel(fitted).observe(today).observe(row).predict(today).eta / live.predict(today).eta
    assert np.abs(ratios - 1).mean() < 0.003 and np.abs(ratios - 1).max() < 0.25


def test_rows_that_the_fit_saw_are_not_learned_twice(fitted, live, past, today):
    routes = today[
        today.groupby("trip_id").entry_time.transform("first") > ends(past).max() + pd.Timedelta("6h")
    ]
    both = ef.LiveModel(fitted).observe(past).observe(today)
    np.testing.assert_allclose(figures(both.predict(routes)), figures(live.predict(routes)), 1e-9)


def test_predictions_see_whole_batches_while_another_thread_observes(fitted, today):
    batches, routes = [today.iloc[k::8] for k in range(8)], ef.read_trips(some_trips(today, 40))
    alone, shared = ef.LiveModel(fitted), ef.LiveModel(fitted)
    stages = np.array([alone.predict(routes).eta, *(alone.observe(b).predict(routes).eta for b in batches)])
    with ThreadPoolExecutor(4) as pool:
        writer = pool.submit(lambda: [shared.observe(batch) for batch in batches])

        def read():
            seen = [shared.predict(routes).eta]
            while not writer.done():
                seen.append(shared.predict(routes).eta)
            return seen

        readers = [pool.submit(read) for _ in range(3)]
    writer.result()
    for eta in (eta for reader in readers for eta in reader.result()):
        assert np.abs(stages / eta - 1).max(axis=1).min() < 1e-9
    np.testing.assert_allclose(shared.predict(routes).eta, stages[-1], 1e-9)


def test_one_call_is_a_whole_backtest_and_forgetting_is_told(fitted, live, today, monkeypatch):
    monkeypatch.setattr(rows_module, "FEWEST_KEPT", 10)
    monkeypatch.setattr(rows_module, "KEPT_DAYS", 1)
    short = ef.LiveModel(fitted).observe(today)
    np.testing.assert_array_equal(short.predict(today).eta, live.predict(today).eta)
    with pytest.warns(ef.EtafastWarning, match="forgotten"):
        short.observe(today.iloc[:1]).predict(today)


def test_one_route_is_a_row_of_the_batch(live, today):
    for name, trip in list(today.groupby("trip_id"))[::200]:
        rest = trip.iloc[len(trip) // 2 :]
        row = live.predict_route(
            list(rest.segment_id), rest.entry_time.iloc[0], list(rest.length), 0.8, trip_id=name
        )
        np.testing.assert_allclose(figures(row), figures(live.predict(rest, 0.8))[:, 0], 1e-6)


def test_segment_times_follow_the_rows_that_had_ended(fitted, route):
    starts = NOON - pd.to_timedelta(np.arange(5, 15), "min")
    live = ef.LiveModel(fitted)
    live.observe(pd.concat([driven(fitted, route[:1], start, 2, str(start)) for start in starts]))
    usual, now = (model.segment_times(NOON).to_pandas().set_index("segment_id") for model in (fitted, live))
    ratios = now.travel_time / usual.travel_time
    assert ratios.idxmax() == route[0] and ratios.max() > 1.5
    np.testing.assert_allclose(now.speed * now.travel_time, usual.speed * usual.travel_time)
    assert live.segment_times(starts.min()).equals(fitted.segment_times(starts.min()))


def test_a_pickle_holds_the_model_and_the_rows(live, today):
    copy = pickle.loads(pickle.dumps(live))
    np.testing.assert_allclose(figures(copy.predict(today)), figures(live.predict(today)), 1e-9)
    assert repr(copy) == repr(live)


def test_a_saved_model_serves_as_the_fitted_one_does(fitted, live, today, tmp_path):
    fitted.save(tmp_path / "saved")
    loaded = ef.LiveModel(ef.load(tmp_path / "saved")).observe(today)
    np.testing.assert_array_equal(figures(loaded.predict(today)), figures(live.predict(today)))


def test_models_that_cannot_go_live_say_why(today):
    with pytest.raises(ef.InputError, match="fit it again"):
        ef.LiveModel(ef.load(Path(__file__).parents[1] / "format1.model"))
    with pytest.raises(ef.InputError, match="entry times"):
        ef.LiveModel(ef.TravelTimeModel().fit(some_trips(today, 20).drop(columns="entry_time")))
    with pytest.raises(ef.NotFittedError):
        ef.LiveModel(ef.TravelTimeModel())
    with pytest.raises(ef.InputError, match="must be a TravelTimeModel"):
        ef.LiveModel("city.model")


@pytest.mark.parametrize("damage", [lambda a: a[1:], lambda a: a * np.nan, lambda a: a + 1e300])
def test_damaged_parameters_are_refused(fitted, damage):
    arrays = fitted_model(fitted).live
    for name, values in arrays.items():
        with pytest.raises(ef.InputError, match=f"live.{name}"):
            LiveParameters.from_arrays(arrays | {name: damage(values)})


def test_the_days_of_the_history_are_not_counted_twice(fitted, past):
    rows = some_trips(past, 1000)
    undated = fitted.predict(rows.assign(entry_time=rows.entry_time + pd.Timedelta(weeks=9))).eta
    slow_hours = fitted.predict(rows).eta > 1.1 * undated
    now = ef.LiveModel(fitted).observe(past).predict(rows).eta
    assert now[slow_hours].sum() == pytest.approx(totals(rows)[slow_hours].sum(), rel=0.05)


@pytest.mark.filterwarnings("ignore:.*implausible speed")
def test_rows_that_cannot_be_used_are_refused_or_told(fitted, today):
    live = ef.LiveModel(fitted)
    for column, words in (("entry_time", "entry time"), ("travel_time", "time")):
        with pytest.raises(ef.InputError, match=words):
            live.observe(some_trips(today, 300).groupby("trip_id").head(1).drop(columns=column))
    assert "0 rows" in repr(live)
    with pytest.warns(ef.EtafastWarning, match="unknown to the model"):
        live.observe(today.assign(segment_id="way " + today.segment_id))
    with pytest.warns(ef.EtafastWarning, match="units"):
        live.observe(today.groupby("trip_id").head(1).assign(travel_time=lambda r: 1000 * r.travel_time))
