"""`fit --folder` and `backtest --folder`, in this process and on a real cluster."""

import json
import socket
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import SchedulerPlugin

import monitor
from monitor.engine.archive import survey, workers
from tests.cli.archive.conftest import write

ASSETS, ROWS = [f"pump {n}" for n in range(6)], 1800
TIMES = pd.date_range("2025-03-01", periods=ROWS, freq="s", tz="UTC", name="time")


def frame_of(asset):
    """`flow` of pump n steps at row 1,200 + 50 n; `heat` of pump 1 steps a little, given the load, at row 1,600."""
    number, rows = ASSETS.index(asset), np.arange(ROWS)
    rng = np.random.default_rng(number)
    load = rng.normal(50, 10, ROWS)
    heat = 0.5 * load + rng.normal(0, 0.1, ROWS) + 0.5 * (rows >= 1600) * (number == 1)
    return pd.DataFrame(
        {"flow": rng.normal(size=ROWS) + 6 * (rows >= 1200 + 50 * number), "load": load, "heat": heat}, TIMES
    )


@pytest.fixture
def fleet(tmp_path):
    for asset in ASSETS:
        write(tmp_path / "fleet" / f"asset={asset}" / "early.parquet", frame_of(asset)[:700])
        write(tmp_path / "fleet" / f"asset={asset}" / "after.parquet", frame_of(asset)[700:])
    (tmp_path / "fleet" / "_unfinished.parquet").write_text("PAR1")
    return tmp_path / "fleet"


def test_a_backtest_finds_what_detect_finds_in_each_asset(backtest, fleet):
    found = backtest(fleet)
    assert (found["watches"], found["samples"]) == (18, 18 * 800)
    assert [alarm["channel"] for alarm in found["alarms"]] == [f"{asset}/flow" for asset in ASSETS]
    for asset, alarm in zip(ASSETS, found["alarms"], strict=True):
        (expected,) = monitor.detect(frame_of(asset)[:1000], frame_of(asset)[1000:]).alarms.itertuples()
        assert (pd.Timestamp(alarm["raised_at"]), alarm["bias"]) == (expected.raised_at, expected.bias)


def test_how_the_samples_are_spread_over_files_changes_nothing(backtest, fleet, tmp_path, monkeypatch):
    wide = pd.concat([frame_of(asset).add_prefix(f"{asset}/") for asset in ASSETS], axis=1)
    for name, rows in {"odd": wide[1:1300:2], "even": wide[:1300:2], "overlapping": wide[1250:]}.items():
        write(tmp_path / "by time" / f"{name}.parquet", rows)
    for asset in ASSETS:
        write(tmp_path / "by file" / f"{asset}.parquet", frame_of(asset))
    monkeypatch.setattr(survey, "SAMPLES_IN_PARTITION", 10_000)
    expected = backtest(fleet)
    assert backtest(tmp_path / "by time") == backtest(tmp_path / "by file", "--asset-from", "file") == expected
    assert backtest(fleet, "--asset-from", "folder") == expected
    assert sum("--asset-from" in note for note in backtest(tmp_path / "by file")["notes"]) == 3


def test_saved_models_judge_as_fresh_ones_do_and_settings_name_channels_within_each_asset(run, backtest, fleet):
    settings = ["--channel", "heat", "--covariate", "load", "--include", "..2025-03-01T00:14:59"]
    settings += ["--exclude", "2025-03-01T00:01:00..2025-03-01T00:01:59"]
    assert "6 watches" in run("fit", "--folder", fleet, "--models", "m.jsonl", *settings).out
    heading, first = map(json.loads, (fleet.parent / "m.jsonl").read_text().splitlines()[:2])
    assert heading["version"] == 1
    assert first["fitted"]["config"]["covariates"] == ["pump 0/load"]
    assert 800 < first["fitted"]["report"]["samples"] <= 840

    saved = backtest(fleet, "--models", "m.jsonl")
    assert saved["alarms"] == backtest(fleet, *settings)["alarms"]
    assert [(one["watch"], one["changed_at"][11:19]) for one in saved["alarms"]] == [("pump 1/heat", "00:26:40")]
    assert '"pump 3/flow" was not watched: the file of models has none for it' in saved["notes"]
    early = backtest(fleet, "--models", "m.jsonl", "--start", "2025-03-01T00:10:00", "--end", "2025-03-01T00:19:59")
    assert (early["samples"], early["alarms"]) == (6 * 600, [])


def test_a_file_of_models_that_the_first_release_wrote_gives_the_alarms_that_it_gave(backtest, fleet):
    found = backtest(fleet, "--models", Path(__file__).with_name("models-1.jsonl"))
    assert [(one["watch"], one["raised_at"][11:19], one["bias"]) for one in found["alarms"]] == [
        ("pump 1/flow", "00:20:53", pytest.approx(5.941152)),
        ("pump 1/heat", "00:26:43", pytest.approx(0.4826303)),
    ]


def test_what_a_home_exports_can_be_backtested_with_groups_and_run_conditions(run, backtest, pump, tmp_path):
    (tmp_path / "exported").mkdir()
    assert run("import", pump, "--asset", "line/pump").code == run("export", "exported/all.parquet").code == 0
    found = backtest("exported", "--group", "both=flow,heat", "--run-while", "load > 0")
    assert (found["watches"], found["samples"]) == (1, 800)
    assert (found["alarms"][0]["watch"], found["alarms"][0]["changed_at"][11:16]) == ("line/pump/both", "00:25")


def test_an_asset_that_cannot_be_watched_is_named_and_costs_no_other(backtest, fleet):
    write(fleet / "asset=new" / "a.parquet", frame_of("pump 0")[:100])
    write(fleet / "asset=fan" / "a.parquet", frame_of("pump 0")[["load"]])
    found = backtest(fleet, "--channel", "flow")
    assert len(found["alarms"]) == 6
    assert '"fan" was not watched: it has no channel "flow"' in found["notes"]
    assert any(note.startswith('"new/flow" was not watched') and "--include" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("backtest --folder nowhere", "there is no folder nowhere"),
        ("backtest flow --folder one", "a watch cannot go with --folder"),
        ("backtest flow --scheduler somewhere", "--scheduler goes with --folder"),
        ("backtest --folder one --tolerance some", "tolerance"),
        ("backtest --folder one --start soon", "start"),
        ("backtest --folder one --exclude 2025-03-01..", "needs an --include"),
        ("backtest --folder one --include 2031-01-01..", "no samples in the range"),
        ("backtest --folder one --models cut --tolerance 1", "not both"),
        ("backtest --folder one --models cut", "its first line says 2"),
        ("backtest --folder one --models torn", "line 2, is damaged"),
        ("backtest --folder one --models newer", "newer release"),
        ("backtest --folder one --models one/a.parquet", "not a file of models"),
        ("backtest --folder damaged", "b.parquet: the Parquet file is damaged"),
        ("backtest --folder units", "but in bar in an earlier file"),
        ("fit --folder one", "with --models"),
        ("fit --folder one --models cut", "exists already"),
        ("fit --folder one --models absent/models", "not a folder that can be written to"),
    ],
)
def test_mistakes_are_named(run, tmp_path, arguments, words):
    flow = frame_of("pump 0")[["flow"]]
    write(tmp_path / "one" / "a.parquet", flow)
    write(tmp_path / "units" / "a.parquet", flow[:900].add_suffix(" [bar]"))
    write(tmp_path / "units" / "b.parquet", flow[900:].add_suffix(" [kPa]"))
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged" / "b.parquet").write_bytes((tmp_path / "one" / "a.parquet").read_bytes()[:-50])
    heading = '{"format": "biaswatch models", "version": 1, "models": 2}\n'
    for name, text in {"cut": heading, "torn": heading + '{"watch": "a', "newer": heading.replace("1", "9")}.items():
        (tmp_path / name).write_text(text)
    done = run(*arguments.split())
    assert done.code == 1
    assert words in done.err


def test_a_scheduler_needs_the_extra_and_must_answer(run, fleet, monkeypatch):
    monkeypatch.setattr(workers, "CONNECTING_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        command = partial(run, "backtest", "--folder", fleet, "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}")
        assert "no Dask scheduler answers" in command().err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "biaswatch[dask]" in command().err


class Killer(SchedulerPlugin):
    """Once `results` have come in, kills a worker that still has tasks to do."""

    def __init__(self, scheduler, processes, results):
        self.scheduler, self.processes, self.results = scheduler, processes, results
        self.lost = set()

    def transition(self, key, start, finish, *_, **__):
        self.results -= finish == "memory"
        if finish == "memory" and self.results == 0:
            victim = max(self.scheduler.workers.values(), key=lambda worker: len(worker.processing))
            self.lost = {task.key for task in victim.processing}
            self.processes[victim.name].kill()


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed_midway(run, backtest, fleet, cluster, monkeypatch):
    made, processes = cluster
    there = ("--scheduler", made.scheduler_address)
    assert run("fit", "--folder", fleet, "--models", "here").code == 0
    assert run("fit", "--folder", fleet, "--models", "there", *there).code == 0
    assert (fleet.parent / "there").read_bytes() == (fleet.parent / "here").read_bytes()

    made.scheduler.add_plugin(killer := Killer(made.scheduler, processes, results=2 * len(ASSETS) + 1))
    found = backtest(fleet, "--models", "there", *there)
    assert killer.lost
    assert len(made.scheduler.workers) == 1
    assert len(found["alarms"]) == len(ASSETS)
    assert found == backtest(fleet)

    (fleet / "bad.parquet").write_text("PAR1 and no more")
    assert "bad.parquet: the Parquet file is damaged" in run("backtest", "--folder", fleet, *there).err
    monkeypatch.setattr(workers, "version", lambda _: "99")
    assert "install the same on all" in run("backtest", "--folder", fleet, *there).err
