"""`predict --recent` and `evaluate --split later`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import etafast as ef
from etafast.cli import main
from tests.model.live.traffic import drives, totals


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("live"), drives(1000, range(5), 0)
    departures = rows.groupby("trip_id").entry_time.transform("first")
    later = departures >= rows.groupby("trip_id").entry_time.first().sort_values().iloc[800]
    rows.to_csv(folder / "all.csv", index=False)
    rows[later].to_csv(folder / "later.csv", index=False)
    rows.drop(columns="entry_time").to_csv(folder / "untimed.csv", index=False)
    ef.TravelTimeModel().fit(rows[~later]).save(folder / "town.model")
    return folder


@pytest.fixture
def run(files, monkeypatch, capsys):
    monkeypatch.chdir(files)

    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return command


def test_predict_recent_writes_what_python_gives(run):
    printed = pd.read_csv(io.StringIO(run("predict town.model later.csv --recent all.csv --level 0.8").out))
    expected = ef.LiveModel(ef.load("town.model")).observe("all.csv").predict("later.csv", 0.8)
    assert list(printed) == list(expected)
    for name in printed.columns[1:]:
        np.testing.assert_allclose(printed[name], expected[name], atol=5e-4)


def test_evaluate_later_scores_the_last_fifth_live(run, files):
    scores = json.loads(run("evaluate all.csv --split later --json --plot days.svg").out)
    assert list(scores)[-2:] == ["model", "live"] and scores["live"]["trips"] == 200
    assert "Along the test days" in (files / "days.svg").read_text()
    model, observed = ef.load("town.model"), totals(pd.read_csv("later.csv"))
    for name, predictor in {"model": model, "live": ef.LiveModel(model).observe("all.csv")}.items():
        result = predictor.predict("later.csv")
        outside = np.abs(observed.clip(result.lower, result.upper) - observed)
        assert scores[name]["mae"] == pytest.approx(np.abs(result.eta - observed).mean())
        assert scores[name]["coverage"] == np.mean(outside == 0)
        assert scores[name]["interval_score"] == pytest.approx(
            np.mean(result.upper - result.lower + 40 * outside)
        )


def test_scores_can_be_written_as_parquet(run):
    run("evaluate later.csv --split later --out scores.parquet")
    scores = pd.read_parquet("scores.parquet").set_index("method")
    assert list(scores.coverage.dropna().index) == ["model", "live"] and (scores.mae > 0).all()


def test_evaluate_later_prints_a_live_row(run):
    out = run("evaluate later.csv --split later").out
    assert len(out.splitlines()[7].split()) == 6 and out.splitlines()[7].startswith("live")
    assert "40 of 200 trips held out" in out and "95% live intervals cover" in out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("evaluate untimed.csv --split later", "--split later needs each trip's entry times"),
        ("evaluate all.csv --split later --test-trips ids.txt", "give one of them"),
        ("predict town.model later.csv --recent untimed.csv", "--entry-column"),
        ("predict town.model later.csv --recent all.csv --out all.csv", "overwrite"),
        ("predict town.model - --recent -", "cannot both be standard input"),
        ("predict town.model later.csv --recent absent.csv", "absent.csv"),
    ],
)
def test_bad_input_exits_with_2(run, line, words):
    assert words in run(line, status=2).err
