"""`fit --folder` and `backtest --folder` with asset models."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import monitor
from monitor.engine.archive import survey
from testbed.server import Server, wait_until
from tests.cli.archive.conftest import write

ASSETS, ROWS = [f"fan {n}" for n in range(3)], 1800
TIMES = pd.date_range("2025-03-01", periods=ROWS, freq="s", tz="UTC", name="time")
FLAG = "--asset-models"


def frame_of(asset):
    """All follows the load. Well within its range, `heat` of fan 1 steps at row 1,500, and `amps` of fan 2 at 1,300."""
    number, rows = ASSETS.index(asset), np.arange(ROWS)
    rng = np.random.default_rng(number)
    load = 50 + 20 * np.sin(rows / 25) + rng.normal(0, 2, ROWS)
    amps, flow, heat = (gain * load + rng.normal(0, 0.2, ROWS) for gain in (0.4, 0.7, 0.5))
    amps, heat = amps + 2 * (rows >= 1300) * (number == 2), heat + 2 * (rows >= 1500) * (number == 1)
    return pd.DataFrame({"amps": amps, "flow": flow, "heat": heat, "load": load}, TIMES)


def blamed(found):
    return [(one["id"], one["asset"], one["suspect"], one["changed_at"][11:19]) for one in found["incidents"]]


FAULTS = [(1, "fan 2", "fan 2/amps", "00:21:40"), (2, "fan 1", "fan 1/heat", "00:25:00")]


@pytest.fixture
def fleet(tmp_path):
    for asset in ASSETS:
        frame = frame_of(asset).rename(columns={"heat": "heat [°C]"})
        write(tmp_path / "fleet" / f"asset={asset}" / "early.parquet", frame[:700])
        write(tmp_path / "fleet" / f"asset={asset}" / "after.parquet", frame[700:])
    return tmp_path / "fleet"


def test_a_backtest_gives_the_incidents_that_diagnose_gives_for_each_asset(run, backtest, fleet):
    found = backtest(fleet, FLAG)
    assert (found["assets"], found["samples"]) == (3, 12 * 800)
    assert blamed(found) == FAULTS
    for incident in found["incidents"]:
        frame = frame_of(incident["asset"])
        expected = monitor.fit_asset(frame[:1000]).diagnose(frame[1000:])
        assert [pd.Timestamp(incident["raised_at"])] == list(expected.incidents["raised_at"])
        own = [alarm["bias"] for alarm in found["alarms"] if alarm["incident"] == incident["id"]]
        assert own == pytest.approx(list(expected.alarms["bias"]))
    assert "°C" in found["incidents"][1]["finding"]
    assert "2 incidents" in run("backtest", "--folder", fleet, FLAG).out
    assert "incidents" not in backtest(fleet)


def test_how_the_samples_are_spread_over_files_changes_nothing(backtest, fleet, tmp_path, monkeypatch):
    wide = pd.concat([frame_of(asset).add_prefix(f"{asset}/") for asset in ASSETS], axis=1)
    wide = wide.rename(columns=lambda name: name.replace("heat", "heat [°C]")).iloc[:, ::-1]
    for name, rows in {"odd": wide[1:1000:2], "even": wide[:1000:2], "on": wide[1000:1302], "end": wide[1250:]}.items():
        write(tmp_path / "by time" / f"{name}.parquet", rows)
    expected = backtest(fleet, FLAG)
    assert backtest(tmp_path / "by time", FLAG) == expected
    monkeypatch.setattr(survey, "SAMPLES_IN_PARTITION", 10_000)
    assert backtest(tmp_path / "by time", FLAG) == expected


def test_saved_models_judge_as_fresh_ones_do_and_options_name_channels_within_each_asset(run, backtest, fleet):
    options = [FLAG, "--include", "..2025-03-01T00:14:59", "--role", "load=driver", "--false-alarm-every", "30d"]
    options += ["--channel", "heat", "--channel", "load"]
    assert "3 assets" in run("fit", "--folder", fleet, "--models", "m", *options).out
    saved, fresh = backtest(fleet, "--models", "m"), backtest(fleet, *options)
    assert saved | {"notes": []} == fresh | {"notes": []}
    assert blamed(saved) == [(1, *FAULTS[1][1:])]
    assert [(one["name"], one["role"]) for one in saved["channels"][:2]] == [
        ("fan 0/heat", "signal"),
        ("fan 0/load", "driver"),
    ]
    assert '"fan 2/amps" was not judged: its asset\'s model was fitted without it' in saved["notes"]
    early = backtest(fleet, "--models", "m", "--start", "2025-03-01T00:10:00", "--end", "2025-03-01T00:19:59")
    assert (early["samples"], early["incidents"]) == (6 * 600, [])
    before = backtest(fleet, "--models", "m", "--end", "2025-03-01T00:01:00")
    assert '"fan 0" was not judged: it has no samples in the time to be judged' in before["notes"]


def test_an_asset_that_cannot_be_fitted_is_named_and_costs_no_other(backtest, fleet):
    write(fleet / "asset=new" / "a.parquet", frame_of("fan 0")[:100])
    write(fleet / "asset=other" / "a.parquet", frame_of("fan 0")[["flow"]])
    found = backtest(fleet, FLAG, "--role", "load=driver")
    assert blamed(found) == FAULTS
    assert '"other" was not judged: it has no channel "load"' in found["notes"]
    assert any(note.startswith('"new" was not judged') and "--include" in note for note in found["notes"])


def test_where_the_folder_and_the_saved_models_differ_is_named(run, backtest, fleet, tmp_path):
    assert run("fit", "--folder", fleet, "--models", "m", FLAG).code == 0
    write(tmp_path / "later" / "fan 0.parquet", frame_of("fan 0").rename(columns={"heat": "heat [K]"}))
    write(tmp_path / "later" / "fan 1.parquet", frame_of("fan 1").drop(columns="flow"))
    write(tmp_path / "later" / "fan 9.parquet", frame_of("fan 2"))
    found = backtest("later", "--models", "m", "--asset-from", "file")
    assert [one["suspect"] for one in found["incidents"]] == ["fan 1/heat"]
    assert [note for note in found["notes"] if "was not judged" in note] == [
        '"fan 0" was not judged: "fan 0/heat" is in K, but its model in °C',
        '"fan 1/flow" was not judged: the folder has no such channel',
        '"fan 2" was not judged: the folder has none of its channels',
        '"fan 9" was not judged: the file of models has none for it',
    ]


def incidents_of(listed):
    return sorted((one["suspect"], one["raised_at"], one["changed_at"]) for one in listed)


def test_a_home_that_loads_the_models_raises_the_incidents_of_the_backtest(run, backtest, fleet):
    assert run("fit", "--folder", fleet, "--models", "m", FLAG, "--include", "..2025-03-01T00:11:39").code == 0
    assert run("asset", "load", "m").out == "Activated the models of 3 assets.\n"
    for asset in ASSETS:
        assert run("import", fleet / f"asset={asset}" / "after.parquet", "--asset", asset).code == 0
    expected = incidents_of(backtest(fleet, "--models", "m")["incidents"])
    assert len(expected) == 2
    assert incidents_of(json.loads(run("incidents", "--json").out)["incidents"]) == expected
    (version,) = json.loads(run("asset", "show", "fan 1", "--json").out)["versions"]
    assert version["reason"] == "loaded from m"


def test_a_running_server_loads_them_judges_its_history_again_and_refuses_another_unit(run, backtest, fleet, tmp_path):
    assert run("fit", "--folder", fleet, "--models", "m", FLAG).code == 0
    write(tmp_path / "kelvin.parquet", frame_of("fan 0")[:10].rename(columns={"heat": "heat [K]"}))
    write(tmp_path / "faulty.parquet", frame_of("fan 1"))
    with Server(tmp_path / "home", BIASWATCH_LEARN_SAMPLES="5000") as server:
        there = ("--home", server.home)
        assert run("import", "kelvin.parquet", "--asset", "fan 0", *there).code == 0
        assert run("import", "faulty.parquet", "--asset", "fan 1", *there).code == 0
        done = run("asset", "load", "m", "--judge-again", "--json", *there)
        assert done.code == 1
        assert [tuple(one.values()) for one in json.loads(done.out)] == [
            ("fan 0", None, '"fan 0/heat" is in K, but its model in °C'),
            ("fan 1", 1, None),
            ("fan 2", 1, None),
        ]
        expected = incidents_of(backtest(fleet, "--models", "m")["incidents"])[:1]
        wait_until(lambda: incidents_of(server.get("/api/v1/incidents")) == expected)


def test_a_stored_file_of_version_2_still_loads(backtest, fleet):
    found = backtest(fleet, "--models", Path(__file__).with_name("models-2.jsonl"))
    assert blamed(found) == [(1, *FAULTS[1][1:])]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("backtest flow --asset-models", "--asset-models goes with --folder"),
        ("backtest --folder fleet --role load=driver", "--role goes with --asset-models"),
        ("backtest --folder fleet --asset-models --role load=boss", "is not a role"),
        ("backtest --folder fleet --asset-models --role load", "load=driver"),
        ("backtest --folder fleet --asset-models --covariate load", "finds its own inputs"),
        ("backtest --folder fleet --asset-models --group both=amps,heat", "finds its own inputs"),
        ("backtest --folder fleet --asset-models --false-alarm-every soon", "false_alarm_every"),
        ("backtest --folder fleet --asset-models --include 2031-01-01..", "no samples in the range"),
        ("backtest --folder fleet --asset-models --include 2025-03-01..", "largest_nominal, 1,500"),
        ("backtest --folder fleet --asset-models --models watches", "holds no asset models"),
        ("backtest --folder fleet --models torn", "line 2, is damaged"),
        ("backtest --folder fleet --models torn --role load=driver", "not both"),
        ("asset load watches", "only asset models"),
        ("asset load torn", "torn, line 2, is damaged"),
        ("asset load edited", "a channel that it does not have"),
        ("asset load absent", "absent: No such file"),
    ],
)
def test_mistakes_are_named(run, fleet, monkeypatch, arguments, words):
    monkeypatch.setenv("BIASWATCH_LARGEST_NOMINAL", "1500")
    Path("watches").write_text('{"format": "biaswatch models", "version": 1, "models": 0}\n')
    Path("torn").write_text('{"format": "biaswatch models", "version": 2, "models": 1}\n{"asset": "fan 0"}\n')
    stored = Path(__file__).with_name("models-2.jsonl").read_bytes()
    Path("edited").write_bytes(stored.replace(b'"channel":1,', b'"channel":7,'))
    done = run(*arguments.split())
    assert done.code == 1
    assert words in done.err


def test_a_cluster_gives_the_local_models_and_incidents(run, backtest, fleet, cluster):
    there = ("--scheduler", cluster[0].scheduler_address)
    assert run("fit", "--folder", fleet, "--models", "here", FLAG).code == 0
    assert run("fit", "--folder", fleet, "--models", "there", FLAG, *there).code == 0
    assert Path("there").read_bytes() == Path("here").read_bytes()
    found = backtest(fleet, "--models", "there", *there)
    assert blamed(found) == FAULTS
    assert found == backtest(fleet, FLAG)
