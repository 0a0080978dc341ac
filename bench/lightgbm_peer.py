"""The peer for accuracy: a strong LightGBM forecast of a table's latest trips, and a live version of it.

A test trip shows its route, its lengths and its departure, and nothing else.

forecast  The mean of a per-traversal and a per-trip model. They see out-of-fold shrunken paces of segment,
          turn and segment by hour, their neighbours along the route, and a clock that advances along it.
live      Also sees ratios of actual to expected time, on the route and city-wide, of traversals that ended
          before the departure.

Intervals are split-conformal on actual/predicted, at 95%. The last fifth of the history stops the boosting
and calibrates them, and the models are then fitted again on all of it.
"""

import lightgbm as lgb
import numpy as np
import pandas as pd

ROUTE_WINDOWS, CITY_WINDOWS = (1200, 5400, 86400), (900, 3600, 4 * 3600, 86400)  # seconds
MAX_ROWS = 600_000  # traversals that the per-traversal model trains on
SETTINGS = {"feature_fraction": 0.7, "lambda_l2": 10, "max_bin": 127, "force_row_wise": True}
SETTINGS |= {"verbose": -1, "seed": 0, "deterministic": True}


class Data:
    """Arrays by row and by trip."""

    def __init__(self, table):
        trips = table.trips
        self.size, self.first = np.diff(trips.offsets), trips.offsets[:-1]
        self.trip = np.repeat(np.arange(len(table)), self.size)
        self.seg, self.time = pd.factorize(trips.segments)[0], trips.times
        self.length = np.ones(len(self.time)) if table.lengths is None else table.lengths.clip(1)
        entry = table.entry_times.astype(np.int64)
        self.departure, self.exit = entry[self.first], entry + np.ceil(self.time).astype(np.int64) + 1
        self.total = self.sum(self.time)
        self.position = np.arange(len(entry)) - self.first[self.trip]
        self.left = self.size[self.trip] - 1 - self.position

    def sum(self, x):
        return np.bincount(self.trip, x, len(self.size))

    def before(self, x):
        """The sum over the earlier rows of each row's trip."""
        running = np.cumsum(x) - x
        return running - running[self.first][self.trip]

    def around(self, x, reach=4):
        """The mean over the rows of the same trip within `reach`."""
        at, running = np.arange(len(x)), np.r_[0, np.cumsum(x)]
        lo, hi = at - np.minimum(self.position, reach), at + np.minimum(self.left, reach) + 1
        return (running[hi] - running[lo]) / (hi - lo)


def conformal(y, fitted, eta):
    cuts = np.quantile(fitted, [1 / 3, 2 / 3]) if len(y) >= 600 else []
    old, new, ratio = np.searchsorted(cuts, fitted), np.searchsorted(cuts, eta), y / fitted
    groups = [ratio[old == g] if (old == g).sum() >= 100 else ratio for g in range(3)]
    q = np.array([np.quantile(group, [0.025, 0.975], method="weibull") for group in groups])
    return eta * q[new, 0], eta * q[new, 1]


def paces(d, fold):
    """Each row's features, from the other folds. Test trips are fold -1, which no fold reads."""
    history = (fold >= 0)[d.trip]
    done = d.before(d.length)
    clock = d.departure[d.trip] + done * d.time[history].sum() / d.length[history].sum()
    hour, weekday = clock % 86400 / 3600, (clock // 86400 + 3) % 7
    day, wide = 24 * (weekday >= 5) + hour, d.seg.max() + 2
    keys = {  # what to group by, and the traversals that the prior counts as
        "city_hour": (day.astype(int), 50),
        "length_class": (np.log2(d.length).astype(int), 50),
        "segment": (d.seg, 2),
        "way_out": (d.seg * wide + np.where(d.left > 0, np.roll(d.seg, -1) + 1, 0), 5),
        "way_in": (d.seg * wide + np.where(d.position > 0, np.roll(d.seg, 1) + 1, 0), 10),
        "segment_4h": (d.seg * 99 + (day + 2) // 4, 10),
        "segment_hour": (d.seg * 99 + day // 1, 15),
        "segment_half_past": (d.seg * 99 + (day + 0.5) // 1, 15),
    }
    keys = {name: (pd.factorize(key)[0], prior) for name, (key, prior) in keys.items()}
    out = {name: np.zeros(len(clock)) for name in (*keys, "expected", "count")}
    for f in np.unique(fold):
        mine, others = fold[d.trip] == f, history & (fold != f)[d.trip]
        expected = d.length * d.time[others].sum() / d.length[others].sum()
        for name, (key, prior) in keys.items():
            capped = np.minimum(d.time, 10 * expected + 120)
            n, e, t = (np.bincount(key, others * x) for x in (1, expected, capped))
            ratio = ((n * t / e.clip(1e-9) + prior) / (n + prior))[key]
            expected = expected * ratio
            out[name][mine] = ratio[mine]
            if name == "segment":
                out["count"][mine] = n[key][mine]
        out["expected"][mine] = expected[mine]
    pace = out["expected"] / d.length
    return pd.DataFrame(out).assign(
        pace=pace,
        pace_around=d.around(pace),
        count_around=d.around(out["count"]),
        length_around=d.around(d.length),
        hour_around=d.around(out["segment_4h"] * out["segment_hour"] * out["segment_half_past"]),
        length=d.length,
        hour=hour,
        weekday=weekday,
        position=d.position,
        left=d.left,
        done=done,
        to_go=d.sum(d.length)[d.trip] - done,
        trip_expected=d.sum(out["expected"])[d.trip],
    )


def recent(d, expected):
    """Shrunken log(actual / expected) of the traversals that ended shortly before each row's departure."""
    zero = d.departure.min() - 10**6
    values = np.c_[np.ones(len(expected)), np.minimum(d.time, 5 * expected + 60), expected]
    out = {}
    for name, group, spans, prior in (
        ("near", d.seg, ROUTE_WINDOWS, 2),
        ("city", 0 * d.seg, CITY_WINDOWS, 3 * d.size.mean()),
    ):
        ended, asked = group * 10**10 + d.exit - zero, group * 10**10 + d.departure[d.trip] - zero
        order = np.argsort(ended)
        ended, sums = ended[order], np.vstack([np.zeros(3), values[order].cumsum(0)])
        for span in spans:
            n, actual, usual = (
                sums[np.searchsorted(ended, asked)] - sums[np.searchsorted(ended, asked - span)]
            ).T
            out[f"{name}_{span}"] = ratio = np.log(actual.clip(0.01) / usual.clip(0.01)) * n / (n + prior)
            if name == "near":
                out[f"count_{span}"], out[f"around_{span}"] = n, d.around(ratio)
    return pd.DataFrame(out)


def boost(x, y, weight, fit, check, everything, **params):
    """The model stopped on `check`, and the same fitted on everything."""
    params = SETTINGS | params

    def rows(i):
        return lgb.Dataset(x[i], y[i], weight=weight[i])

    first = lgb.train(
        params, rows(fit), 600, valid_sets=[rows(check)], callbacks=[lgb.early_stopping(30, verbose=False)]
    )
    return first, lgb.train(params, rows(everything), max(first.best_iteration, 5))


def predict(d, x, train, test):
    """(eta, lower, upper) of the test trips."""
    rng = np.random.default_rng(0)
    fit, check = np.split(train, [len(train) * 4 // 5])
    expected = x.expected.to_numpy()
    base = d.sum(expected)
    by_trip = (
        pd.DataFrame({c: d.sum(x[c] * expected) / base for c in x})
        .assign(size=d.size, first=expected[d.first])
        .to_numpy("f4")
    )
    trip_models = boost(
        by_trip,
        d.total / base,
        base / base.mean(),
        fit,
        check,
        train,
        num_leaves=15,
        min_data_in_leaf=30,
        learning_rate=0.03,
        bagging_fraction=0.8,
        bagging_freq=1,
    )

    def sample(trips, most):
        rows = np.flatnonzero(np.isin(d.trip, trips))
        return np.sort(rng.choice(rows, min(most, len(rows)), replace=False))

    by_row = x.to_numpy("f4")
    row_models = boost(
        by_row,
        d.time / expected,
        expected / expected.mean(),
        sample(fit, MAX_ROWS),
        sample(check, MAX_ROWS // 4),
        sample(train, MAX_ROWS),
        objective="poisson",
        num_leaves=31,
        learning_rate=0.1,
        min_data_in_leaf=int(np.clip(len(by_row) / 500, 20, 200)),
    )
    found = []
    for trips, trip_model, row_model in zip((check, test), trip_models, row_models, strict=True):
        rows = np.isin(d.trip, trips)
        summed = np.bincount(d.trip[rows], row_model.predict(by_row[rows]) * expected[rows], len(base))[trips]
        found.append((summed + base[trips] * trip_model.predict(by_trip[trips])) / 2)
    return found[1], *conformal(d.total[check], *found)


class Peer:
    """Predicts the trips after the first `n_train` of a table that is in order of departure."""

    def __init__(self, table, n_train):
        self.table, (self.train, self.test) = table, np.split(np.arange(len(table)), [n_train])

    def forecast(self):
        """Rows of eta, lower and upper."""
        self.data = d = Data(self.table)
        day = pd.factorize(d.departure // 86400)[0]
        fold = day % 5 if day[self.train].max() >= 2 else np.arange(len(day)) % 5
        fold[self.test] = -1
        self.features = paces(d, fold)
        return np.array(predict(d, self.features, self.train, self.test))

    def live(self):
        """The same, after `forecast`, whose features it takes over at no cost."""
        features = self.features.join(recent(self.data, self.features.expected.to_numpy()))
        return np.array(predict(self.data, features, self.train, self.test))
