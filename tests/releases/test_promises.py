"""Programs keep working, and stored data opens: each recorded release is held to both promises."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import pytest

import etafast as ef
from etafast.cli import main
from etafast.cli.abbreviations import spelled_out
from etafast.io.options import ReadOptions
from tests.releases import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def recorded(release, part):
    return json.loads((release / "interface.json").read_text())[part]


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def breaks(old, new):
    """Why a call that suited the old parameters might fail, or mean something else, with the new."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in BY_POSITION and new_place != place):
            yield f"{name} has moved"
        if default not in (None, new_default):
            yield f"{name} has another default"
    for name, (_, kind, default) in now.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a: 0, ["b is gone"]),
        (lambda a, *, b=1: 0, ["b has moved"]),
        (lambda a, c=0, b=1: 0, ["b has moved"]),
        (lambda a, b=2: 0, ["b has another default"]),
        (lambda a, b=1, *, c: 0, ["c is new and required"]),
    ],
)
def test_breaking_changes_are_recognised(changed, expected):
    assert list(breaks(record.parameters(lambda a, b=1: 0), record.parameters(changed))) == expected


def test_the_first_release_is_recorded():
    assert "79cefb7" in [folder.name for folder in RELEASES]


def test_public_names_and_parameters_remain(release):
    now = record.python_interface()
    for name, old in recorded(release, "python").items():
        assert name in now
        if isinstance(old, dict):
            assert set(old["bases"]) <= set(now[name]["bases"]), name
        elif old is not None:
            assert not list(breaks(old, now[name])), name


def test_reading_keywords_remain(release):
    defaults = {name: default for name, _, default in record.parameters(ReadOptions)}
    for name, _, default in recorded(release, "read_options"):
        assert defaults[name] == default, name


def test_commands_and_flags_remain(release):
    for command, old in recorded(release, "commands").items():
        now = record.command_interface(command)
        assert now["positionals"] == old["positionals"], command
        for flag, was in old["flags"].items():
            found = now["flags"][flag]
            assert (found["values"], found["default"]) == (was["values"], was["default"]), (command, flag)
            assert found["choices"] is None or set(was["choices"]) <= set(found["choices"]), (command, flag)
        for flag, found in now["flags"].items():
            assert not found["required"] or old["flags"][flag]["required"], (command, flag)


def test_shortened_flags_keep_their_meaning(release):
    """A new flag may come to share a beginning that used to name one flag alone."""
    for command, old in recorded(release, "commands").items():
        parser = record.command_parser(command)
        for flag in old["flags"]:
            for short in (flag[:end] for end in range(3, len(flag))):
                if sum(other.startswith(short) for other in old["flags"]) == 1:
                    assert spelled_out([short], parser) == [flag], (command, short)


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", ["town.model", "town.pickle"])
@pytest.mark.filterwarnings("ignore:.*unknown to the model")
def test_a_saved_model_predicts_as_it_did(release, name, saved_again, tmp_path):
    model = ef.load(release / name) if name == "town.model" else pickle.loads((release / name).read_bytes())
    if saved_again:
        pickle.loads(pickle.dumps(model)).save(tmp_path / "again.model")
        model = ef.load(tmp_path / "again.model")
    assert model.summary() == (release / "summary.txt").read_text()
    found, expected = model.predict(release / "routes.csv", level=0.9), rows_of(release / "etas.csv")
    assert list(found.trip_id) == [row["trip_id"] for row in expected]
    for column in ("eta", "std", "lower", "upper", "unseen_segments"):
        # The command printed three decimals.
        assert list(found[column]) == pytest.approx([float(row[column]) for row in expected], abs=1e-3), (
            column
        )


def test_a_results_folder_is_kept_whole_and_added_to(release, tmp_path):
    folder = shutil.copytree(release / "results", tmp_path / "results")
    old = rows_of(folder / "risks.csv")
    assert main([*record.EXPERIMENT, "--p", "4", "5", "6", "--out", str(folder)]) == 0
    now = rows_of(folder / "risks.csv")
    assert {row["p"] for row in now} == {"4", "5", "6"}
    # The rows hold the seconds that they took, so a row that is the same was not computed again.
    kept = [{column: row[column] for column in old[0]} for row in now if row["p"] != "5"]
    assert sorted(map(str, kept)) == sorted(map(str, old))
