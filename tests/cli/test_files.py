import json
import subprocess
import sys

import pandas as pd
import pytest

import monitor
from monitor.sources.files import FileOptions
from testbed.server import biaswatch


def alarms(done):
    assert done.code == 0, done.err
    return json.loads(done.out)["alarms"]


def test_the_first_alarm_in_the_bearing_file_is_on_bearing_1(reference, tmp_path):
    file = reference / "data" / "ims" / "bearing_test_2.csv"
    done = biaswatch("detect", file, "--nominal-rows", 300, "--json", BIASWATCH_HOME=str(tmp_path / "none"))
    first = next(alarm for alarm in json.loads(done.stdout)["alarms"] if alarm["kind"] == "bias")
    times = pd.to_datetime(pd.read_csv(file)["Datetime"], format="%Y.%m.%d.%H.%M.%S", utc=True)
    assert first["channel"] == "Bearing 1"
    assert 500 <= times.searchsorted(pd.Timestamp(first["raised_at"])) < 600
    assert not (tmp_path / "none").exists()


def test_inspect_shows_the_channels_in_the_zone_given(run, pump):
    found = json.loads(run("inspect", pump, "--json", "--timezone", "Europe/Berlin").out)
    mean = pytest.approx(pd.read_csv(pump).iloc[:, 1].mean())
    span = {"start": "2025-02-28T23:00:00Z", "end": "2025-02-28T23:29:59Z"}
    assert found["channels"][0] == {"name": "flow", "unit": "m³/h", "samples": 1800, **span, "mean": mean}
    assert "2025-03-01 00:29:59" in run("inspect", pump).out


def test_every_file_option_can_be_given(run):
    text = run("import", "--help").out
    assert [name for name in FileOptions.model_fields if f"--{name.replace('_', '-')}" not in text] == []


def test_detect_agrees_with_python_and_with_an_import(run, pump):
    frame = pd.read_csv(pump, index_col=0, parse_dates=True).tz_localize("UTC")
    (expected,) = monitor.detect(frame[:800], frame[800:]).alarms.itertuples()
    (alarm,) = alarms(run("detect", pump, "--nominal-rows", 800, "--json"))
    assert (pd.Timestamp(alarm["raised_at"]), alarm["bias"]) == (expected.raised_at, pytest.approx(expected.bias))
    (alarm,) = alarms(run("detect", pump, "--json"))
    run("import", pump)
    (stored,) = alarms(run("alarms", "--json"))
    assert stored.items() >= alarm.items()


@pytest.mark.parametrize(
    ("flags", "watch"),
    [
        (["--channel", "heat", "--covariate", "load"], "heat"),
        (["--group", "pair=heat, load", "--tolerance", "0"], "pair"),
        (["--channel", "heat", "--covariate", "load", "--run-while", "load >= 40", "--set", "window=20"], "heat"),
    ],
)
def test_flags_set_up_joint_watches(run, pump, flags, watch):
    found = alarms(run("detect", pump, "--nominal-rows", 1200, "--json", *flags))
    (raised_at,) = [alarm["raised_at"] for alarm in found if alarm["watch"] == watch]
    assert "2025-03-01T00:26:40Z" <= raised_at < "2025-03-01T00:27:10Z"


def test_a_channel_that_cannot_be_watched_is_named_and_costs_no_other(run, pump):
    frame = pd.read_csv(pump)
    frame["[red]late"] = frame.iloc[:, 2].where(frame.index > 1700)
    frame.to_csv(pump, index=False)
    out = run("detect", pump, "--nominal-rows", 800).out
    assert "1 alarm from 3 watches" in out
    assert '"[red]late" was not watched' in out
    assert "nothing was judged" in run("detect", pump, "--nominal-rows", 1800).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("inspect none.csv", "no file none.csv"),
        ("import .", "not a file"),
        ("inspect empty.csv", "empty"),
        ("import empty.csv", "empty"),
        ("detect short.csv", "--nominal-rows"),
        ("detect pump.csv --nominal-rows 49", "at least 50"),
        ("import pump.csv --nominal-rows 49", "at least 50"),
        ("detect pump.csv --nominal-rows 5000", "1,800 rows"),
        ("detect pump.csv --timezone Mars", "not a time zone"),
        ("import pump.csv --date-order abc", "dmy"),
        ("detect pump.csv --false-alarm-every often", "not a duration"),
        ("detect pump.csv --false-alarm-every inf", "false_alarm_every"),
        ("detect pump.csv --tolerance -1", "tolerance"),
        ("detect pump.csv --detector magic", "change-time"),
        ("detect pump.csv --covariate speed", 'no channel "speed"; it has "flow"'),
        ("detect pump.csv --run-while load", "speed > 100"),
        ("detect pump.csv --group load", "pump=flow,pressure"),
        ("detect pump.csv --set colour=red", "colour"),
        ("import pump.csv --home pump.csv", "home folder"),
        ("alarms --home nowhere", "holds no data"),
        ("export pump.csv", "--overwrite"),
        ("export out.xls", "--format"),
        ("export no/out.csv", "no folder"),
        ("fit", "either a watch"),
        ("fit flow --include yesterday", ".."),
    ],
)
def test_a_mistake_gets_a_message(run, pump, arguments, words):
    pump.with_name("empty.csv").touch()
    pump.with_name("short.csv").write_bytes(b"\n".join(pump.read_bytes().splitlines()[:200]))
    done = run(*arguments.split())
    assert (done.code, done.out) == (1, "")
    assert done.err.startswith("Error: ")
    assert words in done.err


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, monitor.cli.commands, monitor.cli.client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"streamlit", "numba", "duckdb", "pandas", "pyarrow"}.isdisjoint(loaded)
