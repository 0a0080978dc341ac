"""The pooling kernel and the sparse posterior, beside the dense formula."""

from dataclasses import replace

import numpy as np
import pytest

from etafast.estimators import solvers
from etafast.model.live import state as state_module
from etafast.model.live.pools import RULE, Pools
from etafast.model.live.state import EFFECTS, StateModel
from tests.model.live.oracle import NOON, Row, dense_posterior, pools_of, random_world, stored


def random_state(seed):
    random = np.random.default_rng(seed)
    deviations, time_scales = np.array(EFFECTS).T[1:3] * random.lognormal(0, 0.5, (2, len(EFFECTS)))
    return StateModel(deviations, time_scales, random.uniform(0.5, 2), random.normal(0, 0.02, 5))


def posterior(state, store, route, rule=RULE):
    return np.ravel(state.posterior(pools_of(store, route, rule), np.array([route.duration])))


@pytest.mark.parametrize("method", ["cholmod", "cg"])
@pytest.mark.parametrize("seed", range(10))
def test_posterior_is_the_dense_formula(seed, method, monkeypatch):
    if method == "cholmod":
        pytest.importorskip("sksparse")
    monkeypatch.setattr(
        state_module, "make_solver", lambda q, _, tol, quiet: solvers.make_solver(q, method, tol)
    )
    (rows, route), state = random_world(seed), random_state(seed)
    rule = replace(RULE, end_weights=(0.5, 0.2), group_samples=64)
    expected, pools = dense_posterior(state, rows, route, rule), pools_of(stored(rows), route, rule)
    other = pools_of(stored(rows), random_world(seed + 1)[1])
    batch = state.posterior(
        Pools(*map(np.concatenate, zip(other, pools, strict=True))), np.array([60, route.duration])
    )
    np.testing.assert_allclose(np.array(batch)[:, 1], expected, 1e-6)
    np.testing.assert_allclose(posterior(state, stored(rows), route, rule), expected, 1e-6)


def busy_world():
    """Far more trips than a route reads, with many ends in common."""
    random = np.random.default_rng(0)
    rows = [
        Row(str(trip), (trip + step) % 26, NOON - age + 30 * step, random.normal(0.2, 0.3), 10)
        for trip, age in enumerate(60 * random.integers(0, 200, 3000))
        for step in range(3)
    ]
    return rows, random_world(2)[1]


def test_a_sample_of_trips_does_not_depend_on_the_order_or_batches_of_rows():
    (rows, route), state = busy_world(), random_state(0)
    store = None
    for batch in np.array_split(np.random.default_rng(1).permutation(2 * len(rows)) % len(rows), 7):
        store = stored([rows[i] for i in batch], store)
    assert len(store) == len(rows)
    np.testing.assert_allclose(posterior(state, store, route), posterior(state, stored(rows), route), 1e-10)


def test_a_sample_of_trips_says_nearly_what_all_of_them_do():
    (rows, route), state = busy_world(), random_state(0)
    store, everything = stored(rows), replace(RULE, city_samples=10**9, route_samples=10**9)
    assert (
        pools_of(store, route).scatter[:, 0].sum()
        < pools_of(store, route, everything).scatter[:, 0].sum() / 2
    )
    sampled, whole = posterior(state, store, route), posterior(state, store, route, everything)
    assert sampled[0] == pytest.approx(whole[0], abs=0.03)
    assert sampled[1] == pytest.approx(whole[1], rel=0.1)


def test_of_two_versions_of_a_row_the_same_one_stays():
    rows, route = random_world(3)
    changed = [replace(row, residual=row.residual + (-1) ** k) for k, row in enumerate(rows)]
    one, other = stored(changed, stored(rows)), stored(rows, stored(changed))
    assert len(one) == len(other) == len(rows)
    np.testing.assert_allclose(pools_of(one, route).means, pools_of(other, route).means, 1e-12)
