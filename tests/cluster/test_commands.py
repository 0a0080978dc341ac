"""count, fit and experiment with --scheduler, against the same commands on one machine."""

import shutil

import pytest

import etafast as ef
from etafast.cluster import shards
from tests.cluster.samples import ORDERS, arranged, assert_same_model, cut, run, write_parts


@pytest.mark.parametrize("order", ORDERS)
def test_count_prints_the_same_bytes(rows, order, tmp_path, capfd, on_cluster, monkeypatch):
    monkeypatch.setattr(shards, "SHARD_ROWS", 500)
    monkeypatch.chdir(tmp_path)  # The workers are in another folder.
    write_parts(arranged(rows, order), tmp_path / "trips", 5)
    for flags in ([], ["--pairs", 3]):
        expected = run(capfd, "count", "trips", *flags)
        assert expected[0] == 0
        assert run(capfd, "count", "trips", *flags, *on_cluster) == expected


def test_fit_from_text_saves_the_same_model(rows, tmp_path, capfd, on_cluster):
    rows.to_csv(source := tmp_path / "trips.csv", index=False)
    expected = run(capfd, "fit", source, "--out", tmp_path / "one")
    assert run(capfd, "fit", source, "--out", tmp_path / "many", *on_cluster) == expected
    assert_same_model(ef.load(tmp_path / "many"), ef.load(tmp_path / "one"), rows)


@pytest.mark.parametrize("length", [0, 1000])
def test_count_of_compressed_text(rows, length, tmp_path, capfd, on_cluster):
    rows[:length].to_csv(tmp_path / "trips.csv.gz", index=False)
    argv = "count", tmp_path / "trips.csv.gz", "--pairs", 2
    assert run(capfd, *argv, *on_cluster) == run(capfd, *argv)


def test_folders_of_keys_and_files_whose_ids_differ_in_type(rows, tmp_path, capfd, on_cluster):
    for k, part in enumerate(cut(rows[rows.trip_id < 4], 3)):
        part = part.astype({"segment_id": [int, str, float][k]})
        part.to_parquet(tmp_path, partition_cols=["trip_id"], basename_template=f"part-{k}-{{i}}.parquet")
    status, out, _ = run(capfd, "count", tmp_path, "--pairs", 2, *on_cluster)
    assert (status, out) == run(capfd, "count", tmp_path, "--pairs", 2)[:2]
    assert out.count("\n") == 1 + ef.count(rows[rows.trip_id < 4], 2).num_rows


@pytest.mark.parametrize("command", ["count", "fit"])
def test_the_first_bad_row_is_named_or_all_are_skipped(rows, command, tmp_path, capfd, on_cluster):
    bad = rows.copy()
    bad.loc[[len(rows) // 5 + 6, len(rows) // 2, len(rows) - 1], "travel_time"] = -1.0
    argv = command, write_parts(bad, tmp_path / "trips", 5), "--out", tmp_path / "out"
    status, _, message = refusal = run(capfd, *argv, *on_cluster)
    assert status == 2 and "part-1.parquet, row 7: the travel time" in message
    assert refusal == run(capfd, *argv) and not (tmp_path / "out").exists()
    if command == "fit":  # which skips as `count` does, and takes longer
        return
    status, _, message = skipping = run(capfd, *argv, "--skip-bad-rows", *on_cluster)
    assert status == 0 and "skipped 3 bad rows" in message
    assert skipping == run(capfd, *argv, "--skip-bad-rows")


def test_a_file_that_the_workers_cannot_see(folder, tmp_path, capfd, on_cluster, monkeypatch):
    plan = shards._file_shards

    def plan_then_hide(*args):
        planned = plan(*args)
        (tmp_path / "trips" / "part-2.parquet").unlink()
        return planned

    monkeypatch.setattr(shards, "_file_shards", plan_then_hide)
    status, _, message = run(capfd, "count", shutil.copytree(folder, tmp_path / "trips"), *on_cluster)
    assert status == 2 and "a worker cannot open" in message and "part-2.parquet" in message


def test_a_cell_too_large_for_the_workers_is_refused(tmp_path, capfd, on_cluster):
    argv = (
        "experiment",
        "--p",
        3000,
        "--covariance",
        "gram-signed",
        "--exponent",
        1,
        "--out",
        tmp_path / "out",
    )
    status, _, message = run(capfd, *argv, *on_cluster)
    assert status == 2 and "of memory" in message and not (tmp_path / "out").exists()
