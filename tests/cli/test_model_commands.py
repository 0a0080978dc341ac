"""`simulate`, `fit`, `predict` and `evaluate`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.cli import main

METHODS = ["baseline", "segment", "super_segment", "route", "bayes", "model"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    assert main(["simulate", "--trips", "400", "--out", str(folder / "trips.csv")]) == 0
    assert main(["simulate", "--trips", "5", "--seed", "1", "--out", str(folder / "routes.csv")]) == 0
    assert main(["fit", str(folder / "trips.csv"), "--out", str(folder / "town.model")]) == 0
    (folder / "test.txt").write_text("".join(f"{k}\n" for k in range(1, 101)))
    (folder / "all.txt").write_text("".join(f"{k}\n" for k in range(1, 401)))
    (folder / "none.txt").write_text("nobody\n")
    (folder / "tiny.csv").write_text(
        "trip_id,segment_id,travel_time\na,x,5\na,y,7\na,x,6\nb,y,8\nc,z,9\nc,x,4\n"
    )
    return folder


@pytest.fixture
def run(files, monkeypatch, capsys):
    monkeypatch.chdir(files)

    def command(line, status=0):
        capsys.readouterr()
        assert main(line.split()) == status
        return capsys.readouterr()

    return command


def test_fit_prints_what_it_learned(run):
    out = run("fit tiny.csv --out tiny.model").out
    assert "3 trips, 6 traversals, 3 segments" in out and "set aside" in out and "capped" in out


def test_predict_writes_what_python_gives(run):
    printed = run("predict town.model routes.csv --level 0.8").out
    frame, expected = pd.read_csv(io.StringIO(printed)), ef.load("town.model").predict("routes.csv", 0.8)
    assert list(frame) == ["trip_id", "eta", "std", "lower", "upper", "unseen_segments"]
    for name in frame.columns[1:]:
        np.testing.assert_allclose(frame[name], expected[name], atol=5e-4)
    run("predict town.model routes.csv --level 0.8 --out etas.csv")
    assert pd.read_csv("etas.csv").equals(frame)


def test_predict_warns_of_another_town(run):
    assert "unknown to the model" in run("predict town.model tiny.csv").err


def test_evaluate_scores_every_method_on_the_named_trips(run, files):
    scores = json.loads(run("evaluate trips.csv --test-trips test.txt --json --plot figure.png").out)
    assert list(scores) == METHODS
    for method in ("segment", "bayes", "model"):
        assert all(scores[method][name] < scores["baseline"][name] for name in ("rmse", "mae", "mape"))
    assert (files / "figure.png").read_bytes().startswith(b"\x89PNG")

    rows = pd.read_csv("trips.csv")
    test = rows[rows.trip_id <= 100]
    result = ef.TravelTimeModel().fit(rows[rows.trip_id > 100]).predict(test)
    observed = test.groupby("trip_id").travel_time.sum().to_numpy()
    assert scores["model"]["mape"] == pytest.approx(100 * np.mean(np.abs(result.eta / observed - 1)))
    assert scores["model"]["coverage"] == np.mean((result.lower <= observed) & (observed <= result.upper))
    assert scores["model"]["mean_width"] == pytest.approx(np.mean(result.upper - result.lower))


def test_evaluate_holds_out_a_seeded_fifth_of_even_a_tiny_file(run):
    out = run("evaluate tiny.csv").out
    assert [line.split()[0] for line in out.splitlines()[1:7]] == METHODS
    assert "1 of 3 trips held out" in out and "nan" not in out
    assert run("evaluate tiny.csv").out == out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit trips.csv --out trips.csv", "overwrite"),
        ("fit trips.csv --out -", "must name a file"),
        ("predict town.model routes.csv --out town.model", "overwrite"),
        ("predict town.model routes.csv --level 95", "between 0 and 1"),
        ("predict trips.csv routes.csv", "not an etafast model"),
        ("predict absent.model routes.csv", "absent.model"),
        ("evaluate trips.csv --test-trips none.txt", "none of the trip ids"),
        ("evaluate trips.csv --test-trips all.txt", "no trip is left"),
        ("evaluate trips.csv --plot figure.bmp", "must end in"),
        ("simulate --trips 0", "at least 1"),
    ],
)
def test_bad_input_exits_with_2(run, line, words):
    assert words in run(line, status=2).err
