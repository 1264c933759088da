import json
import re
import shutil

import pandas as pd
import pytest
import typer.main

from monitor.cli.commands import app
from tests.conftest import ROOT

# Each command, its exit code, and something that it must print.
DAY = [
    ("import pump.csv --nominal-rows 800 --asset p1", 0, "Stored 5,400 samples of 3 channels"),
    ("import pump.csv --asset p1", 0, "5,400 duplicates"),
    ("import pump.csv --time-column nothing", 1, "nothing"),
    ("alarms", 0, "unacknowledged"),
    ("alarms --state closed", 0, "0 alarms"),
    ("alarms --state open", 1, "returned"),
    ("alarms --csv --asset p1", 0, '1,"p1","p1/flow"'),
    ("alarms --acknowledge 1 --note seen", 0, " acknowledged"),
    ("alarms --acknowledge 9", 1, "no alarm 9"),
    ("backtest p1/heat --covariate p1/load", 0, "The candidate model raises 1 alarm in 1,800 samples"),
    ("fit p1/flow --include ..2025-03-01T00:20 --tolerance 9", 0, 'Version 2 of "p1/flow" was fitted to 1,201'),
    ("backtest p1/flow --version 2", 0, "(version 2) raises 0 alarms"),
    ("backtest p1/flow --version 3", 1, "no model version 3"),
    ("activate p1/flow 2", 0, "is active"),
    ("alarms --text seen", 0, "closed"),
    ("fit p1/flow --include .. --json", 0, "The range holds alarm 1"),
    ("fit p2/flow", 1, "no watch named"),
    ("fit --asset p1 --include ..2025-03-01T00:10 --activate", 0, '"p1/load": refitted'),
    ("export - --channel p1/load --end 2025-03-01T00:00:01", 0, '"2025-03-01T00:00:01.000000Z","p1/load"'),
    ("export x.csv --channel nothing", 1, "no channel named"),
    ("export all.parquet --overwrite", 0, "Wrote all.parquet"),
]


def test_commands_print_the_same_with_and_without_a_server(run, pump, server, tmp_path):
    for command, code, words in DAY:
        alone, served = (run(*command.split(), "--home", home) for home in (tmp_path / "alone", server.home))
        assert alone == served, command
        assert (served.code, words in served.out + served.err) == (code, True), (command, served)
    assert server.get("/api/v1/watch", watch="p1/flow")["model"] == 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all.parquet", "alone", "home", "pump.csv"]
    exported = pd.read_parquet("all.parquet").pivot(index="time", columns="channel", values="value")
    assert list(exported["p1/flow"]) == pytest.approx(list(pd.read_csv(pump).iloc[:, 1]))

    # A copy of a home holds the server's note too, and must not be taken for the served one.
    shutil.copy(server.home / "server.json", tmp_path / "alone")
    run("import", pump, "--asset", "p2", "--home", tmp_path / "alone")
    assert server.get("/api/v1/assets") == ["p1"]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_an_export_can_be_imported_again(run, pump, name):
    run("import", pump, "--asset", "p1")
    assert run("export", name).code == 0
    again = json.loads(run("import", name, "--json").out)
    assert (again["stored"], again["duplicates"], again["rejected"]) == (0, 5400, 0)


def test_the_manual_names_every_command_and_option():
    manual = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands
    own = [*commands.values(), *commands["asset"].commands.values()]
    flags = {flag for one in own for option in one.params for flag in option.opts + option.secondary_opts}
    assert [name for name in commands if f"`{name}" not in manual] == []
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", manual)) - {"--help"} == {
        flag for flag in flags - {"--browser"} if flag.startswith("--")
    }


def test_an_import_says_how_to_watch_its_channels_as_one_machine(run, pump):
    assert "--asset NAME" in run("import", pump).out
    assert "--asset NAME" not in run("import", pump, "--asset", "p1").out
