"""The learned model beside LightGBM: accuracy with a paired bootstrap, fit time, growth and prediction rate.

The tiny size uses a simulated town. The others need the Quebec trips, and `full` adds the tenfold fit.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import etafast as ef
from bench.memory import peak_bytes
from etafast.evaluation.scores import error_scores
from etafast.model.routes import departures_of
from etafast.model.simulation import Town
from etafast.table import take_table
from etafast.trips import trip_sums

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
WEEK = 7 * 86_400

pytestmark = pytest.mark.filterwarnings("ignore:.*mostly on segments unknown")


@pytest.fixture(scope="module")
def table(size):
    if size == "tiny":
        return Town(blocks=4).trips(150)[0]
    if not (DATA / "quebec_trips.csv.gz").exists():
        pytest.skip("the Quebec trips are not shipped with the project")
    return ef.read_trips(DATA / "quebec_trips.csv.gz")


def rows_of(table, rows, sizes):
    trips = ef.Trips(
        np.cumsum([0, *sizes]), table.trips.segments[rows], table.trips.times[rows], table.trips.n_segments
    )
    return replace(table, trips=trips, lengths=table.lengths[rows], entry_times=table.entry_times[rows])


def split(table, name):
    """Training trips, test trips, and any published predictions for them."""
    ids, published = table.trip_ids.astype(int), {}
    if name == "the 420 trips":
        listed, observed, predicted = np.loadtxt(DATA / "quebec_clt_test.csv", delimiter=",", skiprows=1).T
        chosen = np.array([np.flatnonzero(ids == trip)[0] for trip in listed])
        published["traveltimeCLT"] = predicted
    elif name == "every fifth trip":
        chosen = np.argsort(ids)[::5]
    else:
        days = departures_of(table) // 86_400
        chosen = np.flatnonzero(days >= np.quantile(days, 0.8, method="lower"))
    test = take_table(table, chosen)
    if published:  # Those figures leave out each trip's last link.
        rows = np.delete(np.arange(len(test.lengths)), test.trips.offsets[1:] - 1)
        test = rows_of(test, rows, np.diff(test.trips.offsets) - 1)
        np.testing.assert_allclose(trip_sums(test.trips, test.trips.times), observed, atol=0.5)
    return take_table(table, np.setdiff1d(np.arange(len(table)), chosen)), test, published


def lightgbm_per_link(train, test):
    """Boosted trees on each link's length, the departure, and the link's pace and count out of fold."""
    lightgbm = pytest.importorskip("lightgbm")
    segments, times, n = train.trips.segments, train.trips.times, train.trips.n_segments

    def link_features(known, wanted):
        counts, seconds, metres = (np.bincount(segments, known * v, n) for v in (1.0, times, train.lengths))
        paces = (seconds + 100 * seconds.sum() / metres.sum()) / (metres + 100)
        pace = paces[wanted.trips.segments]
        return np.column_stack([pace, counts[wanted.trips.segments], pace * wanted.lengths])

    def trip_features(table):
        clock = np.repeat(departures_of(table), np.diff(table.trips.offsets))
        hour, weekend = clock % 86_400 / 3600, (clock // 86_400 + 3) % 7 >= 5
        period = np.where(weekend, 0, np.digitize(hour, [6.5, 9, 15, 18.5]))
        return np.column_stack([table.lengths, hour, weekend, period])

    folds = np.repeat(np.arange(len(train)) % 5, np.diff(train.trips.offsets))
    out_of_fold = sum(link_features(folds != k, train) * (folds == k)[:, None] for k in range(5))
    settings = {"num_leaves": 31, "learning_rate": 0.05, "min_data_in_leaf": 200, "verbose": -1}
    trees = lightgbm.train(
        settings, lightgbm.Dataset(np.hstack([trip_features(train), out_of_fold]), times), 300
    )
    return trip_sums(
        test.trips, trees.predict(np.hstack([trip_features(test), link_features(folds >= 0, test)]))
    )


def lead(ours, theirs, observed):
    """How far below the peer's each of our errors is, with a 95% interval from resampling the trips."""

    def gains(trips):
        mine, peer = (error_scores(side[trips], observed[trips]).values() for side in (ours, theirs))
        return [100 * (1 - a / b) for a, b in zip(mine, peer, strict=True)]

    draws = np.random.default_rng(0).integers(len(observed), size=(2000, len(observed)))
    low, high = np.quantile([gains(trips) for trips in draws], [0.025, 0.975], axis=0)
    return ", ".join(
        f"{g:.1f}% [{a:.1f}, {b:.1f}]" for g, a, b in zip(gains(slice(None)), low, high, strict=True)
    )


@pytest.mark.parametrize("name", ["the 420 trips", "every fifth trip", "the last days"])
def test_accuracy(table, size, name, measure, remark):
    if size == "tiny" and name != "every fifth trip":
        pytest.skip("one split shows that it runs")
    train, test, peers = split(table, name)
    observed = trip_sums(test.trips, test.trips.times)
    model = measure(
        "model fit", f"all but {name}", "etafast", lambda: ef.TravelTimeModel().fit(train), rounds=1
    )
    eta, start = model.predict(test).eta, time.perf_counter()
    peers["LightGBM per link"] = lightgbm_per_link(train, test)
    remark(
        f"{name}: RMSE / MAE / MAPE on {len(test)} trips; LightGBM took {time.perf_counter() - start:.1f} s"
    )
    for side, predicted in {"etafast": eta, **peers}.items():
        scores = "{rmse:.1f} / {mae:.1f} / {mape:.2f}".format(**error_scores(predicted, observed))
        remark(
            f"  {side:<18} {scores}"
            + (f"; our lead {lead(eta, predicted, observed)}" if side in peers else "")
        )
    for level in (0.5, 0.8, 0.95):
        result = model.predict(test, level)
        covered = ((result.lower <= observed) & (observed <= result.upper))[np.argsort(eta)]
        thirds = " / ".join(f"{third.mean():.1%}" for third in np.array_split(covered, 3))
        width = np.mean(result.upper - result.lower)
        remark(
            f"  {level:.0%} intervals cover {covered.mean():.1%} ({thirds} short to long), {width:.0f} s wide"
        )


def test_thorough_fit(table, size, measure, remark):
    if size == "quick":
        pytest.skip("too slow for the quick size")
    train, test, _ = split(table, "every fifth trip")
    model = measure(
        "model fit", "thorough", "etafast", lambda: ef.TravelTimeModel(thorough=True).fit(train), rounds=1
    )
    close, quick = model.predict(test).eta, ef.TravelTimeModel().fit(train).predict(test).eta
    scores = "{rmse:.1f} / {mae:.1f} / {mape:.2f}".format(
        **error_scores(close, trip_sums(test.trips, test.trips.times))
    )
    change = np.mean(np.abs(quick / close - 1))
    remark(f"thorough fit, every fifth trip: {scores}; ETAs move by {change:.2%} on average")


def fit_alone(table, growth, path):
    """Runs in a new process. Copies of the trips get fresh noise, and weeks or roads of their own."""
    copies = 1 if growth == "once" else 10
    rows, n = len(table.lengths), len(table)
    table = take_table(table, np.tile(np.arange(n), copies))
    copy = np.repeat(np.arange(copies), rows)
    times = table.trips.times * np.where(copy, np.random.default_rng(0).lognormal(0, 0.2, len(copy)), 1)
    cities = copies if growth == "ten cities" else 1
    segment_ids = np.array([f"{k}/{label}" for k in range(cities) for label in table.segment_ids], object)
    segments = table.trips.segments + copy % cities * table.trips.n_segments
    table = ef.TripTable(
        ef.Trips(table.trips.offsets, segments, times, len(segment_ids)),
        np.arange(n * copies).astype(str).astype(object),
        segment_ids if cities > 1 else table.segment_ids,
        table.lengths,
        table.entry_times + 3 * WEEK * (copy // cities),
    )
    model, start = ef.TravelTimeModel(), time.perf_counter()
    model.fit(table)
    seconds = time.perf_counter() - start
    model.save(path)
    return seconds, peak_bytes() if sys.platform == "linux" else np.nan


@pytest.fixture(scope="module")
def fits(table, tmp_path_factory):
    """Gives the seconds, peak bytes and saved model of a fit."""
    done = {}

    def fitted(growth):
        if growth not in done:
            path = tmp_path_factory.mktemp("model") / "saved"
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                done[growth] = *pool.submit(fit_alone, table, growth, path).result(), path
        return done[growth]

    return fitted


@pytest.mark.parametrize("growth", ["once", "ten times as long", "ten cities"])
def test_fit_time_and_memory(table, size, fits, growth, measure, remark):
    if growth != "once" and size != "full":
        pytest.skip("only at the full size")
    workload = f"{len(table):,} trips, {growth}"
    seconds, peak, path = measure(
        "model fit in a new process", workload, "etafast", lambda: fits(growth), rounds=1
    )
    remark(
        f"fitting {workload}: {seconds:.1f} s ({seconds / fits('once')[0]:.1f} times the first), "
        f"peak {peak / 1e9:.2f} GB, saved in {path.stat().st_size / 1e6:.1f} MB"
    )


def test_prediction_rate(table, fits, measure, remark):
    model, routes, seconds = (
        ef.load(fits("once")[2]),
        take_table(table, np.tile(np.arange(len(table)), 4)),
        [],
    )

    def predict():
        start = time.perf_counter()
        result = model.predict(routes)
        seconds.append(time.perf_counter() - start)
        return result

    result = measure("model predict", f"{len(routes):,} routes", "etafast", predict, rounds=5)
    assert (result.lower < result.upper).all()
    remark(f"predicting with intervals: {len(routes) / np.median(seconds):,.0f} routes a second")
