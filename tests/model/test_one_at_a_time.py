"""`predict_route` and `segment_times` agree with `predict`."""

import datetime
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import etafast as ef
from etafast.table import take_table
from etafast.trips import trip_sums
from tests.model.histories import figures, table_of

EPOCH = datetime.datetime(1970, 1, 1)


@pytest.mark.parametrize("known_date", [False, True])
def test_one_route_is_its_row_of_a_batch(model, history, later, known_date):
    table = take_table(history if known_date else later[0], np.arange(50))
    batch = model.predict(table, 0.8)
    for k in range(len(table)):
        rows = slice(*table.trips.offsets[k : k + 2])
        departure = EPOCH + datetime.timedelta(seconds=table.entry_times[rows][0])
        row = model.predict_route(table.segment_ids[table.trips[k]], departure, table.lengths[rows], 0.8)
        assert dict(row) == pytest.approx({name: batch[name][k] for name in row._fields}, rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*have no")
def test_a_route_needs_only_its_ids_in_any_form(model):
    expected = figures(model.predict(table_of([[0, 1, "x"]])))[:, 0]
    for ids in [0, 1, "x"], ("0", 1.0, "x"), pd.Series(["0.0", "1", "x"]), pa.array(["0", "1", "x"]):
        assert model.predict_route(ids) == pytest.approx((*expected, 1))
    assert model.predict_route(np.array([0, 1])) == model.predict_route(range(2))
    assert model.predict_route([]) == (0, 0, 0, 0, 0)


def test_a_time_of_the_week_is_that_of_any_later_week(model):
    expected = model.predict_route([0, 1], "2031-01-07 08:15")
    for at in "Tue 08:15", "tuesday 8:15:00":
        assert model.predict_route([0, 1], at) == pytest.approx(expected)
    assert model.predict_route([0, 1], "Sun 08:15").eta < 0.8 * expected.eta


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["01"], "must be a list"),
        ([7], "must be a list"),
        ([{0, 1}], "must be a list"),
        ([[0, None]], "must be text or a number"),
        ([[0, np.nan]], "must be text or a number"),
        ([[0], "Someday 09:00"], "not a day of the week"),
        ([[0], "soon"], "unreadable"),
        ([[0], None, [1, 2]], "1 segments and 2 lengths"),
        ([[0], None, [-1]], "lengths must be metres"),
        ([[0], None, [np.nan]], "lengths must be metres"),
        ([[0], None, ["far"]], "lengths must be metres"),
        ([[0], None, None, 95], "level"),
    ],
)
def test_a_bad_route_is_refused(model, arguments, words):
    with pytest.raises(ef.InputError, match=words):
        model.predict_route(*arguments)


def test_a_route_on_unknown_segments_is_warned_of(model):
    with pytest.warns(ef.EtafastWarning, match="such as segment 'x'"):
        assert model.predict_route([0, "x", "y"]).unseen_segments == 2


@pytest.mark.parametrize("at", ["2031-01-07 08:00", "2031-01-11 13:00", "2024-03-06 17:00"])
def test_segment_times_add_up_to_etas(model, later, at):
    times = model.segment_times(at).to_pandas().set_index("segment_id")
    clock = (datetime.datetime.fromisoformat(at) - EPOCH).total_seconds()
    table = replace(later[0], entry_times=np.full(len(later[0].lengths), clock))
    sums = trip_sums(table.trips, times.travel_time[table.segment_ids[table.trips.segments]].to_numpy())
    errors = sums / model.predict(table).eta - 1
    assert abs(errors.mean()) < 0.02 and errors.std() < 0.03


def test_segment_times_describe_each_segment(model, history):
    times = model.segment_times("Mon 12:00").to_pandas().set_index("segment_id")
    assert list(times) == ["travel_time", "std", "length", "speed", "traversals"]
    driven = history.segment_ids[history.trips.segments]
    assert times.traversals.to_dict() == pd.Series(driven).value_counts().to_dict()
    np.testing.assert_allclose(times.length[driven], history.lengths)
    np.testing.assert_allclose(times.speed, 3.6 * times.length / times.travel_time)
    assert (times["std"] / times.travel_time).between(0.1, 0.6).all()


def test_segment_times_need_no_lengths_or_entry_times():
    model = ef.TravelTimeModel().fit(table_of([["a", "b"]] * 20, [[30.0, 60.0]] * 20))
    with warnings.catch_warnings(action="error"):
        times = model.segment_times("Mon 09:00").sort_by("segment_id").to_pydict()
    assert times["travel_time"] == pytest.approx([30, 60], rel=0.01)
    assert times["length"] == times["speed"] == [None, None]
