"""Sweeps from Python and from the command line: what they write, and how they stop and resume."""

import csv
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import etafast as ef
from etafast.cli import main
from etafast.experiments import results, sweep
from etafast.experiments.rates import Curve, paper_slope
from etafast.experiments.settings import Settings

SMALL = {"p": 4, "exponent": 2, "queries": 5}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(sweep, "_draw", lambda *_: None)


def rows_in(folder, name="risks.csv"):
    with open(folder / name) as file:
        return list(csv.DictReader(file))


def untimed(rows):
    return [row | {"seconds": None} for row in rows]


def command(folder, flags):
    return ["experiment", "--out", str(folder), *flags.split()]


def test_the_command_writes_risks_and_figures_that_can_be_redrawn(tmp_path, capsys):
    assert main(command(tmp_path / "a", "--p 3 5 --exponent 2.5 --queries 9 --undirected --mu 2")) == 0
    printed, rows = capsys.readouterr(), rows_in(tmp_path / "a")
    assert "route_growing" in printed.out
    assert "remaining" in printed.err
    table = ef.run_experiment([3, 5], 2.5, queries=9, directed=False, mu=2)
    assert [float(row["mean_risk"]) for row in rows] == table["mean_risk"].to_pylist()
    assert list(rows[0]) == [*table.column_names, "version"]
    assert [rows[-1][name] for name in ("p", "exponent", "alpha", "trips")] == ["5", "2.5", "1", "56"]
    assert all(row["solver"] in ("cg", "cholmod") and float(row["error_bound"]) <= 1e-6 for row in rows)

    (tmp_path / "b").mkdir()
    (tmp_path / "b/risks.csv").write_bytes((tmp_path / "a/risks.csv").read_bytes())
    assert main(command(tmp_path / "b", "--redraw")) == 0
    first, second = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in "ab")
    assert first == second
    figures = {f"{kind}.{suffix}" for kind in ("risks", "rates", "ratios") for suffix in ("png", "svg")}
    assert set(first) == figures | {"risks.csv", "slopes.csv"}


def test_paper_draws_seven_figures(tmp_path):
    assert main(command(tmp_path, "--paper --p 2 --exponent 2 --queries 3 --divisor n")) == 0
    names = {"0.3", "1", "3", "1-v3", "1-u3", "1-gram-signed-divisorn", "1-gram-positive-divisorn"}
    assert {path.name for path in tmp_path.glob("*.png")} == {f"risks-alpha{name}.png" for name in names}
    assert len({row["mean_risk"] for row in rows_in(tmp_path) if row["method"] == "bayes"}) == 7


def test_a_cell_depends_on_nothing_but_its_settings_and_seed():
    figures = [Settings(alpha, queries=9) for alpha in (0.5, 1)]
    with ThreadPoolExecutor(2) as executor:
        among = results.rows_of(sweep.sweep(figures, [3, 6], [1, 6], executor=executor))
    with threadpool_limits(1):
        alone = ef.run_experiment(6, 6, queries=9).to_pylist()
    assert untimed(alone) == untimed(among[-5:])
    assert ef.run_experiment(6, 6, queries=9, seed=1)["mean_risk"][0].as_py() != alone[0]["mean_risk"]


def test_solvers_and_tolerances_see_the_same_history():
    exact = ef.run_experiment(9, 6, queries=9, solver="cholmod", tol=0)
    quick = ef.run_experiment(9, 6, queries=9, solver="cg")
    assert (exact["solver"][3].as_py(), quick["solver"][3].as_py()) == ("cholmod", "cg")
    np.testing.assert_allclose(quick["mean_risk"], exact["mean_risk"], rtol=1e-6)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes(tmp_path, stop, no_figures, monkeypatch):
    flags = command(tmp_path, "--p 2 3 12 --exponent 3 --queries 5 --histories 2")
    with subprocess.Popen(
        [sys.executable, "-m", "etafast", *flags, "--p", "2", "3", "200"], stderr=subprocess.PIPE
    ) as run:
        while not ((tmp_path / "risks.csv").exists() and len(rows_in(tmp_path)) == 10):
            assert run.poll() is None
            time.sleep(0.02)
        run.send_signal(stop)
        assert b"Traceback" not in run.communicate()[1]
    assert run.returncode == (130 if stop == signal.SIGINT else -stop)

    saved, ran, run_cell = rows_in(tmp_path), [], sweep.run_cell
    monkeypatch.setattr(sweep, "run_cell", lambda cell, report: ran.append(cell.p) or run_cell(cell, report))
    assert main(flags) == 0
    assert ran == [12]
    assert rows_in(tmp_path)[:10] == saved
    unbroken = ef.run_experiment([2, 3, 12], 3, queries=5, histories=2)
    assert [float(row["mean_risk"]) for row in rows_in(tmp_path)] == unbroken["mean_risk"].to_pylist()


def test_a_folder_takes_more_cells_but_no_other_settings(tmp_path, no_figures):
    ef.run_experiment(**SMALL, out=tmp_path)
    assert ef.run_experiment(**SMALL | {"p": 3}, out=tmp_path)["p"].to_pylist() == [3] * 5
    assert [row["p"] for row in rows_in(tmp_path)] == ["3"] * 5 + ["4"] * 5
    before = rows_in(tmp_path)
    for name, value in {
        "seed": 1,
        "queries": 6,
        "v": 2,
        "directed": False,
        "solver": "cg",
    }.items():
        with pytest.raises(ef.InputError, match=f"{name} is .* there and {value} here"):
            ef.run_experiment(**SMALL | {name: value}, out=tmp_path)
    with results.claimed(tmp_path), pytest.raises(ef.InputError, match="another experiment is running"):
        ef.run_experiment(**SMALL, out=tmp_path)
    assert rows_in(tmp_path) == before


def test_a_folder_takes_another_alpha_on_its_own(tmp_path):
    assert main(command(tmp_path, "--p 3 --exponent 2 --queries 5 --alpha 0.3")) == 0
    before = rows_in(tmp_path)
    assert ef.run_experiment(3, 2, 1, queries=5, out=tmp_path)["alpha"].to_pylist() == [1] * 5
    assert rows_in(tmp_path)[:5] == before and len(rows_in(tmp_path)) == 10
    assert {path.name for path in tmp_path.glob("*.png")} == {"risks-alpha0.3.png", "risks-alpha1.png"}


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "name,risk\nflood,3\n", "no column p"),
        (lambda text: "", "no column p"),
        (lambda text: text[:-30], "line 6"),
        (lambda text: text[:-2] + "99\n", "version is '99'"),
        (lambda text: text.replace("True", "maybe"), "line 2"),
        (lambda text: "".join(text.splitlines(keepends=True)[:-1]), "one row for each"),
    ],
)
def test_a_damaged_or_foreign_file_is_left_alone(tmp_path, no_figures, damage, cause):
    ef.run_experiment(**SMALL, out=tmp_path)
    text = damage((tmp_path / "risks.csv").read_text())
    (tmp_path / "risks.csv").write_text(text)
    with pytest.raises(ef.InputError, match=cause):
        ef.run_experiment(**SMALL, out=tmp_path)
    assert (tmp_path / "risks.csv").read_text() == text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--p 0", "p must be at least 1"),
        ("--exponent -1", "exponent must be at least 0"),
        ("--p 300 --exponent 9", "can be at most 6.44"),
        ("--alpha nan", "alpha must be a finite number"),
        ("--queries 0", "queries must be at least 1"),
        ("--tau2 0", "tau2 must be above 0"),
        ("--u 0 --noise 0", "singular"),
        ("--covariance gram-signed --v 2", "v has no meaning"),
        ("--paper --alpha 2", "leave out --alpha"),
        ("--redraw", "risks.csv"),
        ("--p 10 1000 --covariance gram-signed", "would fit: p up to"),
        ("--p 20000 --exponent 2", "would fit: p up to"),
        ("--p 100 --queries 1000000000", "100 queries"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(tmp_path, capsys, flags, cause):
    assert main(command(tmp_path / "new", flags)) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


@pytest.mark.filterwarnings("error")
def test_extreme_variances_scale_the_risks_or_are_refused():
    def figures(tau2):
        table = ef.run_experiment(**SMALL, tau2=tau2)
        return np.array([table["mean_risk"], table["stderr"]]) / tau2

    np.testing.assert_allclose(figures(1e300), figures(1e30), rtol=1e-6)
    np.testing.assert_allclose(figures(1e-300)[:, 1:], figures(1e-30)[:, 1:], rtol=1e-6)
    for setting in "mu", "u", "noise":
        assert np.isfinite(ef.run_experiment(**SMALL | {setting: 1e300})["stderr"]).all()
    with pytest.raises(ef.InputError, match="too large for floating point"):
        ef.run_experiment(**SMALL, tau2=1e308)


def test_slopes_use_the_largest_sizes():
    p = np.array([10.0, 100, 200, 300])
    risk = np.where(p < 100, 1, 5 * p**-2)
    slope, error, first = Curve(p, risk, 0.1 * risk, p, p).slope()
    covariance = np.polyfit(np.log(p[1:]), np.log(risk[1:]), 1, w=[10] * 3, cov="unscaled")[1]
    assert (slope, error, first) == pytest.approx((-2, np.sqrt(covariance[0, 0]), 100))
    assert paper_slope("route", Settings(alpha=0.25), 4) == ("at least", -2)
    assert paper_slope("route", Settings(), 2) == ("at least", 1)
