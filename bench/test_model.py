"""The fitted model and the live model beside a strong LightGBM, on the last fifth of each table by departure.

Both sides may use every core. The tiny size puts a simulated town in the place of Quebec, `quick` runs Kandy
and Quebec, and `full` runs all four tables and the tenfold fits.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import etafast as ef
from bench.lightgbm_peer import Peer
from bench.memory import peak_bytes
from etafast.evaluation.scores import error_scores, interval_score
from etafast.model.routes import departures_of
from etafast.model.simulation import Town
from etafast.table import take_table
from etafast.trips import trip_sums

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FILES = {"Kandy": "kandy", "Quebec": "quebec_trips", "Toronto": "toronto_bus", "San Francisco": "sf_cabs"}
TABLES = {"tiny": ["Quebec"], "quick": ["Kandy", "Quebec"], "full": list(FILES)}
HOUR, DAY, WEEK = 3600, 86_400, 7 * 86_400
FEWEST_DAYS = 10  # to resample; with fewer test days, hours are resampled
DRAWS = 2000

pytestmark = pytest.mark.filterwarnings("ignore::etafast.EtafastWarning")


class Contest:
    """A table in order of departure, and each side's result on its last fifth, worked out once."""

    def __init__(self, table):
        self.table = take_table(table, np.argsort(departures_of(table), kind="stable"))
        n_train = 4 * len(table) // 5
        self.train, self.test = (
            take_table(self.table, k) for k in np.split(np.arange(len(table)), [n_train])
        )
        self.observed = trip_sums(self.test.trips, self.test.trips.times)
        self.peer = Peer(self.table, n_train)
        # The test trips, and those of the day before them, are what a live model would have been sent.
        departures = departures_of(self.table)
        self.recent = take_table(self.table, np.flatnonzero(departures > departures[n_train] - DAY))

    @cached_property
    def fitted(self):
        """The model, and the seconds that it took."""
        start = time.perf_counter()
        return ef.TravelTimeModel().fit(self.train), time.perf_counter() - start

    @cached_property
    def our_forecast(self):
        return figures(self.fitted[0].predict(self.test))

    @cached_property
    def our_live(self):
        return figures(ef.LiveModel(self.fitted[0]).observe(self.recent).predict(self.test))

    @cached_property
    def peer_forecast(self):
        return self.peer.forecast()

    @cached_property
    def peer_live(self):
        return self.peer.live()

    def results(self, mode):
        """Our rows of eta, lower and upper, and the peer's."""
        forecasts = self.our_forecast, self.peer_forecast
        return forecasts if mode == "forecast" else (self.our_live, self.peer_live)

    def blocks(self):
        """The whole day or hour of each test trip. Trips that are near in time err alike."""
        days = departures_of(self.test) // DAY
        by_day = len(np.unique(days)) >= FEWEST_DAYS
        blocks = np.unique(days if by_day else departures_of(self.test) // HOUR, return_inverse=True)[1]
        return blocks, "days" if by_day else "hours"

    def ratios(self, mode):
        """Our RMSE, MAE and interval score over the peer's: as found, and then in each resample."""
        blocks, _ = self.blocks()
        n, seed = blocks.max() + 1, len(blocks)
        counts = np.vstack([np.ones(n), np.random.default_rng(seed).multinomial(n, np.full(n, 1 / n), DRAWS)])
        totals = []
        for eta, lower, upper in self.results(mode):
            misses, outside = (
                np.abs(eta - self.observed),
                np.abs(self.observed.clip(lower, upper) - self.observed),
            )
            losses = misses**2, misses, upper - lower + 40 * outside
            totals.append(counts @ np.column_stack([np.bincount(blocks, loss) for loss in losses]))
        return (totals[0] / totals[1]) ** [0.5, 1, 1]


def figures(predictions):
    return np.array([predictions.eta, predictions.lower, predictions.upper])


@cache
def contest(size, name):
    if name not in TABLES[size]:
        pytest.skip(f"not at the {size} size")
    if size == "tiny":
        return Contest(Town(blocks=4).trips(300, days=range(4))[0])
    if not (path := DATA / f"{FILES[name]}.csv.gz").exists():
        pytest.skip("the real trips are not shipped with the project")
    return Contest(ef.read_trips(path))


def leads(ratios):
    """How far below the peer's each of our errors is, with its 95% interval."""
    gains = 100 * (1 - ratios)
    low, high = np.quantile(gains[1:], [0.025, 0.975], axis=0)
    return " / ".join(f"{g:.1f}% [{a:.1f}, {b:.1f}]" for g, a, b in zip(gains[0], low, high, strict=True))


@pytest.mark.parametrize("side", ["etafast", "LightGBM"])
@pytest.mark.parametrize("name", FILES)
def test_fit_and_forecast(size, name, side, measure):
    both = contest(size, name)
    run = {"etafast": lambda: both.our_forecast, "LightGBM": lambda: both.peer_forecast}[side]
    measure("fit and forecast", name, side, run, rounds=1)


@pytest.mark.parametrize("side", ["etafast", "LightGBM"])
@pytest.mark.parametrize("name", FILES)
def test_live_backtest(size, name, side, measure):
    """Each side starts from its forecast: we from the fitted model, and the peer from its features."""
    both = contest(size, name)
    both.results("forecast")
    run = {"etafast": lambda: both.our_live, "LightGBM": lambda: both.peer_live}[side]
    measure("live backtest", name, side, run, rounds=1)


@pytest.mark.parametrize("mode", ["forecast", "live"])
def test_accuracy(size, mode, remark):
    remark(
        f"{mode}: RMSE / MAE / MAPE / coverage / interval score, then our lead in RMSE / MAE / interval score"
    )
    for name in TABLES[size]:
        both = contest(size, name)
        for side, (eta, lower, upper) in zip(("etafast", "LightGBM"), both.results(mode), strict=True):
            errors = "{rmse:.1f} / {mae:.1f} / {mape:.2f}".format(**error_scores(eta, both.observed))
            covered = np.mean((lower <= both.observed) & (both.observed <= upper))
            score = interval_score(lower, upper, both.observed, 0.95)
            remark(f"  {name:<14}{side:<10}{errors} / {100 * covered:.1f} / {score:.0f}")
        blocks, unit = both.blocks()
        remark(f"  {'':<14}{'lead':<10}{leads(both.ratios(mode))}, resampling {blocks.max() + 1} {unit}")
    mean = np.exp(np.mean([np.log(contest(size, name).ratios(mode)) for name in TABLES[size]], axis=0))
    remark(f"  {'geometric mean':<24}{leads(mean)}")
    assert np.isfinite(mean).all()


def route_arguments(table, trip):
    rows = slice(*table.trips.offsets[trip : trip + 2])
    lengths = None if table.lengths is None else table.lengths[rows].tolist()
    departure = np.datetime64(round(table.entry_times[rows.start] * 1e6), "us").item()
    return table.segment_ids[table.trips[trip]].tolist(), departure, lengths


def as_arrow(table):
    """A row for each traversal, as a user would hold them."""
    columns = {
        "trip_id": pa.array(np.repeat(table.trip_ids, np.diff(table.trips.offsets))),
        "segment_id": pa.array(table.segment_ids[table.trips.segments]),
        "travel_time": table.trips.times,
        "entry_time": np.rint(table.entry_times * 1e3).astype("datetime64[ms]"),
    }
    return pa.table(columns if table.lengths is None else columns | {"length": table.lengths})


def seconds_of(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


@pytest.mark.parametrize("mode", ["forecast", "live"])
@pytest.mark.parametrize("name", FILES)
def test_one_route(size, name, mode, measure, remark):
    both = contest(size, name)
    model = both.fitted[0] if mode == "forecast" else ef.LiveModel(both.fitted[0]).observe(both.recent)
    chosen = np.arange(0, len(both.test), 1 + len(both.test) // 500)
    routes, rows = [route_arguments(both.test, trip) for trip in chosen], as_arrow(both.test)
    etas = measure(
        "predict_route",
        f"{name}, {mode}",
        "etafast",
        lambda: [model.predict_route(*r).eta for r in routes],
        rounds=1,
    )
    np.testing.assert_allclose(etas, model.predict(both.test).eta[chosen], 1e-5)
    alone = seconds_of(lambda: [model.predict_route(*route) for route in routes]) / len(routes)
    read, unread = (seconds_of(lambda s=s: model.predict(s)) / len(both.test) for s in (both.test, rows))
    remark(
        f"{name}, {mode}: predict_route takes {alone * 1e6:.0f} us, as long as {alone / read:.1f} routes "
        f"of a batch of {len(both.test):,} ({read * 1e6:.1f} us each), or {alone / unread:.1f} from Arrow"
    )


def busier(table, copies):
    """The trips this many times over, each copy with ids of its own and moved by up to half an hour."""
    many = take_table(table, np.tile(np.arange(len(table)), copies))
    shifts = np.random.default_rng(0).integers(-1800, 1800, len(many)) * (np.arange(len(many)) >= len(table))
    entries = many.entry_times + np.repeat(shifts, np.diff(many.trips.offsets))
    return replace(many, trip_ids=np.arange(len(many)).astype(str).astype(object), entry_times=entries)


@pytest.mark.parametrize(("name", "traffic"), [*((name, 1) for name in FILES), ("San Francisco", 10)])
def test_fresh_eta(size, name, traffic, measure, remark):
    """In the busiest hour of the last test days, each minute's rows are observed and a route is predicted."""
    both = contest(size, name)
    (model, fit_seconds), stream = both.fitted, busier(both.recent, traffic)
    rows, ends = as_arrow(stream), stream.entry_times + stream.trips.times
    hours, counts = np.unique(ends[ends > np.median(ends)] // HOUR, return_counts=True)
    start = hours[counts.argmax()] * HOUR
    live = ef.LiveModel(model).observe(rows.filter(ends <= start))
    minutes = [(now, rows.filter((now - 60 < ends) & (ends <= now))) for now in start + 60 * np.arange(1, 61)]
    routes = [route_arguments(both.test, k * len(both.test) // 60) for k in range(60)]

    def fresh_eta(now, batch, route):
        return live.observe(batch).predict_route(route[0], np.datetime64(int(now), "s").item(), route[2])

    def one_hour():
        steps = zip(minutes, routes, strict=True)
        return [seconds_of(lambda m=m, r=r: fresh_eta(*m, r)) for m, r in steps if len(m[1])]

    seconds = measure("an hour of fresh ETAs", f"{name} x{traffic}", "etafast", one_hour, rounds=1)
    remark(
        f"{name} at {traffic} times its traffic: observing a minute's {counts.max() / 60:,.0f} rows and "
        f"predicting takes {np.mean(seconds) * 1e3:.1f} ms, 1/{fit_seconds / np.mean(seconds):,.0f} of the "
        f"{fit_seconds:.2f} s fit (at worst {max(seconds) * 1e3:.1f} ms)"
    )


@pytest.mark.parametrize("name", FILES)
def test_error_of_sampling_trips(size, name, remark):
    both = contest(size, name)
    chosen = np.arange(0, len(both.test), 1 + len(both.test) // 400)
    live = ef.LiveModel(both.fitted[0], thorough=True).observe(both.recent)
    whole, sampled = live.predict(take_table(both.test, chosen)).eta, both.our_live[0, chosen]
    errors = [np.mean(np.abs(eta - both.observed[chosen])) for eta in (sampled, whole)]
    remark(
        f"{name}: LiveModel(thorough=True) moves {len(chosen)} ETAs by "
        f"{np.mean(np.abs(whole / sampled - 1)):.2%} on average, "
        f"and their MAE from {errors[0]:.1f} to {errors[1]:.1f}"
    )
    assert np.isfinite(errors).all()


@pytest.mark.parametrize("name", [name for name in FILES if name != "Kandy"])
def test_trips_under_way(size, name, remark):
    """The second half of each test trip, predicted as the rest of that trip and as a stranger's route."""
    both = contest(size, name)
    sizes = np.diff(both.test.trips.offsets)
    places = np.arange(sizes.sum()) - np.repeat(both.test.trips.offsets[:-1], sizes)
    rest = ef.read_trips(as_arrow(both.test).filter(places >= np.repeat(sizes // 2, sizes)))
    live, observed = (
        ef.LiveModel(both.fitted[0]).observe(both.recent),
        trip_sums(rest.trips, rest.trips.times),
    )
    own, stranger = (
        np.mean(np.abs(live.predict(routes).eta - observed))
        for routes in (rest, replace(rest, trip_ids="not " + rest.trip_ids))
    )
    remark(f"{name}: the second halves of trips have an MAE of {own:.1f}, or {stranger:.1f} under new ids")
    assert np.isfinite([own, stranger]).all()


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
def fits(size, tmp_path_factory):
    """Gives the seconds, peak bytes and saved model of a fit."""
    table, done = contest(size, "Quebec").table, {}

    def fitted(growth):
        if growth not in done:
            path = tmp_path_factory.mktemp("model") / "saved"
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                done[growth] = *pool.submit(fit_alone, table, growth, path).result(), path
        return done[growth]

    return fitted


@pytest.mark.parametrize("growth", ["once", "ten times as long", "ten cities"])
def test_fit_time_and_memory(size, fits, growth, measure, remark):
    if growth != "once" and size != "full":
        pytest.skip("only at the full size")
    workload = f"Quebec, {growth}"
    seconds, peak, path = measure(
        "model fit in a new process", workload, "etafast", lambda: fits(growth), rounds=1
    )
    remark(
        f"fitting {workload}: {seconds:.1f} s ({seconds / fits('once')[0]:.1f} times the first), "
        f"peak {peak / 1e9:.2f} GB, saved in {path.stat().st_size / 1e6:.1f} MB"
    )
