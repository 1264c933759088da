import json

import pandas as pd
import pytest

import monitor
from monitor.engine import file_diagnosis
from monitor.engine.chunks import chunks_of
from tests.asset.machines import NOMINAL, pump, shifted


@pytest.fixture
def frame():
    return shifted(pump(0)[["load", "current", "flow"]], current=6).rename_axis("time").round(4)


@pytest.fixture
def file(frame, tmp_path):
    frame.rename(columns={"current": "current [A]"}).to_csv(tmp_path / "pump.csv")
    return tmp_path / "pump.csv"


def found(done):
    assert done.code == 0, done.err
    return json.loads(done.out)


def test_it_agrees_with_python_whether_the_range_is_rows_or_times(run, file, frame):
    result = monitor.fit_asset(frame[:NOMINAL]).diagnose(frame[NOMINAL:])
    by_rows = found(run("diagnose", file, "--nominal-rows", NOMINAL, "--json"))
    assert by_rows == found(run("diagnose", file, "--include", f"..{frame.index[NOMINAL - 1].isoformat()}", "--json"))
    (incident,) = by_rows["incidents"]
    assert (incident["suspect"], pd.Timestamp(incident["raised_at"])) == ("current", result.incidents["raised_at"][0])
    assert " A where " in incident["finding"]
    assert [alarm["bias"] for alarm in by_rows["alarms"]] == pytest.approx(list(result.alarms["bias"]))
    assert {alarm["incident"] for alarm in by_rows["alarms"]} == {incident["id"]}


def test_without_a_range_it_takes_a_first_stretch_and_says_which(run, file):
    text = run("diagnose", file).out
    assert "1,950 rows, from 2025-01-06 00:00:00 UTC to 2025-01-07 08:29:00 UTC" in text
    assert "Incident 1: current reads" in text


def test_rows_before_the_healthy_range_are_judged_too(run, frame, tmp_path):
    frame[::-1].set_axis(frame.index).to_csv(tmp_path / "mended.csv")
    (incident,) = found(run("diagnose", "mended.csv", "--include", "2025-01-08..", "--json"))["incidents"]
    assert (incident["suspect"], incident["changed_at"]) == ("current", "2025-01-06T00:00:00Z")


def test_a_row_may_be_split_between_batches(run, file, monkeypatch):
    def split(reading):
        for chunk in chunks_of(reading):
            yield {name: own[: 5001 + (name == "load")] for name, own in chunk.items()}
            yield {name: own[5001 + (name == "load") :] for name, own in chunk.items()}

    whole = found(run("diagnose", file, "--json"))
    monkeypatch.setattr(file_diagnosis, "chunks_of", split)
    assert found(run("diagnose", file, "--json")) == whole


def test_each_asset_in_a_file_gets_a_model_of_its_own(run, frame, tmp_path):
    other = shifted(pump(1)[["load", "current", "flow"]], 4500, flow=5)
    pd.concat([frame.add_prefix("a/"), other.add_prefix("b/")], axis=1).to_csv(tmp_path / "two.csv", index_label="time")
    result = found(run("diagnose", "two.csv", "--nominal-rows", NOMINAL, "--json"))
    assert [(one["id"], one["asset"], one["suspect"]) for one in result["incidents"]] == [
        (1, "b", "b/flow"),
        (2, "a", "a/current"),
    ]


def test_channels_can_be_left_out_and_given_roles(run, file):
    result = found(run("diagnose", file, "--ignore", "current", "--role", "flow=driver", "--json"))
    assert result["incidents"] == []
    assert [(one["name"], one["role"]) for one in result["channels"]] == [("load", "signal"), ("flow", "driver")]


def test_a_file_that_is_all_nominal_is_no_all_clear(run, file):
    assert "nothing was judged" in run("diagnose", file, "--nominal-rows", 6500).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--nominal-rows", 9999], "fewer than the 9,999"),
        (["--nominal-rows", 99, "--include", ".."], "not both"),
        (["--include", "2030-01-01.."], "0 usable nominal samples"),
        (["--include", "monday"], "write it like"),
        (["--channel", "speed"], 'no channel "speed"'),
        (["--role", "load=boss"], "is not a role"),
        (["--role", "load"], "write it like load=driver"),
        (["--false-alarm-every", "soon"], "false_alarm_every"),
    ],
)
def test_a_mistake_is_named(run, file, options, message):
    done = run("diagnose", file, *options)
    assert done.code == 1
    assert message in done.err
