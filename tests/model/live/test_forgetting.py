"""Which observed rows are kept."""

from dataclasses import replace

import numpy as np
import pytest

from etafast.model.live import rows as rows_module
from etafast.model.live.pools import DAY
from tests.model.live.oracle import NOON, Row, pools_of, random_world, stored


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    for name, value in {"FEWEST_KEPT": 100, "MOST_KEPT": 1000, "_MOST_READ": 500}.items():
        monkeypatch.setattr(rows_module, name, value)


def day_of_rows(day, count):
    """Each day has trips and unseen segments of its own."""
    ends = NOON + day * DAY - np.arange(count)
    segments = [k % 24 if k % 5 else 100 * day + 24 + k % 3 for k in range(count)]
    return [Row(f"{day}/{k // 2}", segments[k], ends[k], np.sin(day + k), 10) for k in range(count)]


@pytest.mark.parametrize(("daily", "most"), [(1, 130), (10, 370), (200, 1450)])
def test_an_endless_stream_fills_bounded_memory_and_changes_no_eta(daily, most):
    days, store = [day_of_rows(day, daily) for day in range(150)], stored([])
    for rows in days:
        store = stored(rows, store.without_old_rows())
        assert len(store) <= most
    state = store.__getstate__()
    assert len(state["trips"]) <= most and len(state["unseen"]) <= most / 3 + 100
    route = replace(random_world(0)[1], segments=[1, 14_924], departure=NOON + 149 * DAY)
    route = replace(route, shares=np.full(2, 0.5), novelties=np.ones(2))
    whole = stored([row for rows in days for row in rows])
    for kept, expected in zip(pools_of(store, route), pools_of(whole, route), strict=True):
        np.testing.assert_allclose(kept, expected, 1e-12, 1e-15)


def test_a_row_with_a_wrong_date_does_not_push_out_the_others():
    store = stored([*(row for day in range(20) for row in day_of_rows(day, 20)), *day_of_rows(30_000, 1)])
    assert store.without_old_rows() is store
