import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etafast as ef
from etafast.table import take_table
from tests.model.histories import figures, labels, table_of, with_times


@pytest.fixture(scope="module")
def routes(later):
    return take_table(later[0], np.arange(200))


def test_travel_times_and_later_entry_times_change_nothing(model, routes):
    entries = routes.entry_times + np.random.default_rng(0).uniform(0, 1e5, len(routes.lengths))
    first = routes.trips.offsets[:-1]
    entries[first] = routes.entry_times[first]
    changed = replace(with_times(routes, routes.trips.times[::-1] * 7), entry_times=entries)
    np.testing.assert_array_equal(figures(model.predict(changed)), figures(model.predict(routes)))


def test_other_routes_have_no_say(model, routes):
    together = figures(model.predict(routes))
    np.testing.assert_allclose(
        figures(model.predict(take_table(routes, np.array([9, 3])))), together[:, [9, 3]], 1e-12
    )


def test_the_clock_advances_along_the_route(model, routes):
    """An hour's driving that starts before the rush runs into it, and one that starts in it leaves it."""
    route, metres = list(routes.trips[0]) * 200, [300.0] * 120
    tuesday = 1_709_510_400 + 22 * 86_400
    short, long = (
        model.predict(
            table_of([route[:n]] * 2, None, [metres[:n]] * 2, tuesday + 3600 * np.array([7, 8.5]))
        ).eta
        for n in (3, 120)
    )
    assert short[0] < short[1] and long[0] > 1.1 * long[1]


def test_intervals_are_nested_positive_and_hold_the_eta(model, routes):
    results = [model.predict(routes, level) for level in (1e-6, 0.1, 0.5, 0.95, 0.999, 1 - 1e-12)]
    ends = [r.lower for r in results[::-1]] + [results[0].eta] + [r.upper for r in results]
    assert (np.diff(ends, axis=0) >= 0).all() and (ends[0] >= 0).all() and np.isfinite(ends).all()


def test_an_unseen_segment_gets_the_prior_and_a_wider_interval(model, routes):
    unknown = replace(routes, segment_ids=labels(f"new {s}" for s in routes.segment_ids))
    with pytest.warns(ef.EtafastWarning, match=r"200 of 200 routes run mostly on segments unknown.*'new "):
        blind = model.predict(unknown)
    seen = model.predict(routes)
    np.testing.assert_array_equal(blind.unseen_segments, np.diff(routes.trips.offsets))
    assert not seen.unseen_segments.any()
    assert blind.eta.sum() == pytest.approx(seen.eta.sum(), rel=0.1)
    assert ((blind.upper - blind.lower) / blind.eta > (seen.upper - seen.lower) / seen.eta).all()


def test_one_unseen_segment_is_counted_without_a_warning(model):
    with warnings.catch_warnings(action="error"):
        result = model.predict(table_of([[0, 1, "x"], [], [0]], None, [[280.0] * 3, [], [90.0]], [1.7e9] * 3))
    assert result.unseen_segments.tolist() == [1, 0, 0]
    assert not figures(result)[:, 1].any()


@pytest.mark.parametrize(("column", "words"), [("lengths", "no lengths"), ("entry_times", "no entry time")])
def test_routes_may_lack_a_column_that_the_history_had(model, later, column, words):
    table, means = later
    with pytest.warns(ef.EtafastWarning, match=words):
        eta = model.predict(replace(table, **{column: None})).eta
    assert eta.sum() == pytest.approx(means.sum(), rel=0.03)


def test_ids_are_matched_as_labels_across_formats(tmp_path):
    ids = [7, 2**53 + 1, 2**53, -12]
    history = pd.DataFrame({"trip_id": np.repeat(range(30), 4), "segment_id": ids * 30})
    history.assign(travel_time=[10.0, 100, 1000, 40] * 30).to_parquet(tmp_path / "trips.parquet")
    model = ef.TravelTimeModel().fit(tmp_path / "trips.parquet")
    names = [*ids[::-1], "007", "12"]
    (tmp_path / "routes.csv").write_text("trip_id,segment_id\n" + "".join(f"r{s},{s}\n" for s in names))
    with pytest.warns(ef.EtafastWarning, match="2 of 6 routes"):
        result = model.predict(tmp_path / "routes.csv")
    assert result.trip_id.tolist() == [f"r{s}" for s in names]
    assert result.unseen_segments.tolist() == [0, 0, 0, 0, 1, 1]
    np.testing.assert_allclose(result.eta[:4], [40, 1000, 100, 10], rtol=0.02)


def test_predictions_make_a_data_frame(model, routes):
    result = model.predict(routes)
    frame = pd.DataFrame(dict(result))
    assert list(frame) == ["trip_id", "eta", "std", "lower", "upper", "unseen_segments"]
    assert len(frame) == len(result) == 200


def test_threads_may_share_a_model_and_it_can_be_pickled(model, routes):
    expected, copy = figures(model.predict(routes)), pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: copy.predict(routes), range(16)):
            np.testing.assert_array_equal(figures(result), expected)


@pytest.mark.parametrize("level", [0, 1, 95, -0.1, float("nan"), "0.9", None, True])
def test_a_bad_level_is_refused(model, routes, level):
    with pytest.raises(ef.InputError, match="level"):
        model.predict(routes, level)


def test_an_unfitted_model_says_so(routes, tmp_path):
    model = ef.TravelTimeModel()
    for call in (lambda: model.predict(routes), lambda: model.save(tmp_path / "m"), model.summary):
        with pytest.raises(ef.NotFittedError):
            call()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (table_of([], []), "nothing to learn from"),
        (table_of([[1, 2]], [[0, 0]]), "nothing to learn from"),
        (table_of([[1], [2]], [[1], [-3]]), "trip 1 has a travel time of -3"),
        (table_of([[1]], [[1]], [[np.nan]]), "trip 0 has a length of nan"),
        (table_of([[1]], [[1]], None, [1e15]), "thousands of years"),
        (table_of([[1]], [[1e200]]), "must be in seconds"),
        (replace(table_of([[1]], [[1]]), lengths=np.ones(2)), "lengths has shape"),
        (replace(table_of([[1]], [[1]]), segment_ids=np.array([1])), "must be strings"),
    ],
)
def test_a_history_that_cannot_be_used_is_refused(table, words):
    with pytest.raises(ef.InputError, match=words):
        ef.TravelTimeModel().fit(table)


ROWS = st.tuples(
    st.integers(0, 4), st.sampled_from([0, 0.01, 5, 5, 30, 4000, 1e30]), st.sampled_from([0, 1, 80, 1e6])
)
TRIPS = st.tuples(st.lists(ROWS, max_size=5), st.sampled_from([np.nan, -1e9, 0, 1.7e9, 1.7e9 + 86_399]))


@settings(max_examples=25)
@given(st.lists(TRIPS, max_size=6), st.booleans(), st.booleans())
def test_any_tiny_history_gives_finite_figures_or_a_clear_error(tmp_path_factory, trips, measured, timed):
    routes, times, lengths = (
        [[row[k] for row in rows] for rows, _ in trips] + [last] for k, last in enumerate(([1], [9], [70]))
    )
    table = table_of(
        routes, times, lengths if measured else None, [t for _, t in trips] + [0] if timed else None
    )
    path = tmp_path_factory.getbasetemp() / "tiny.model"
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ef.EtafastWarning)
        try:
            ef.TravelTimeModel().fit(table).save(path)
        except ef.InputError as error:
            assert "must be in seconds" in str(error) or "nothing to learn" in str(error)
            return
        eta, std, lower, upper = result = figures(ef.load(path).predict(table))
    assert np.isfinite(result).all() and (lower >= 0).all() and (std >= 0).all()
    assert (lower <= eta).all() and (eta <= upper).all()
