"""Runs the examples, and every `python` and `sh` block in the docs.

A page's blocks run in order, in a folder that holds trips.csv and routes.csv. An `output` block is what the
block before it must print.
"""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from etafast.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    assert main(["simulate", "--trips", "400", "--out", str(folder / "trips.csv")]) == 0
    assert main(["simulate", "--trips", "3", "--seed", "1", "--out", str(folder / "routes.csv")]) == 0
    return folder


@pytest.fixture
def folder(samples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "work"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def assert_reads_the_same(printed, shown):
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for actual, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        # Another processor may round the last digit the other way.
        last_digit = 10.0 ** -len(expected.partition(".")[2]) if "." in expected else 0
        assert float(actual) == pytest.approx(float(expected), abs=1.01 * last_digit), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, folder, capsys, request):
    text, names, printed = page.read_text(), {"__name__": "__main__"}, ""
    for kind, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if kind in ("python", "sh") and re.search(r"--osm\b|osm=", block):
            request.getfixturevalue("osrm")
        if kind == "python":
            exec(compile(block, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif kind == "sh":
            result = subprocess.run(["sh", "-e", "-c", block], capture_output=True, text=True)
            assert result.returncode == 0, f"{block}\n{result.stderr}"
            printed = result.stdout
        elif kind == "output":
            assert_reads_the_same(printed, block)
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("scaling_study", r"bayes +-0\.9\d"),
        ("count_own_arrays", r"2 trips drive"),
        ("etas_from_a_file", r"95%"),
    ],
)
def test_example(name, expected, folder, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "trips.csv", "routes.csv"])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert re.search(expected, capsys.readouterr().out)
