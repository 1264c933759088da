import json

import numpy as np

from testbed.pumps import duty, pump
from tests.engine.assets import timed, with_fault


def test_an_asset_model_is_shown_refitted_backtested_and_rolled_back(run, tmp_path):
    load = np.r_[duty(1900), np.full(100, 97.0)]
    timed(with_fault(pump(2000, load=load), "bearing", 1500, 1650, 2)).to_csv(tmp_path / "pump.csv")
    assert run("import", "pump.csv", "--asset", "p1").code == 0
    shown = run("asset", "show", "p1").out
    assert "Version 1 of the model" in shown
    assert any(line.split()[:2] == ["p1/load", "driver"] for line in shown.splitlines())

    fitted = run("asset", "fit", "p1", "--include", "..2025-01-01T00:20:00", "--role", "current=driver", "--json")
    model = json.loads(fitted.out)
    assert (model["version"], model["active"], model["model"]["roles"]) == (2, False, {"p1/current": "driver"})
    tested = run("asset", "backtest", "p1", "--version", 2, "--start", "2025-01-01T00:20:01").out
    assert "The candidate model (version 2) raises 1 incident" in tested
    assert "p1/bearing read" in tested

    assert run("asset", "activate", "p1", 2, "--judge-again").code == 0
    assert [one["suspect"] for one in json.loads(run("incidents", "--json").out)["incidents"]] == ["p1/bearing"]
    assert "p1/current is above its nominal range" in run("notices", "--kind", "unfamiliar", "--open").out
    assert run("notices", "--kind", "drift").out == "There is no such notice.\n"
    assert run("asset", "activate", "p1", 0).code == 0
    assert "has no asset model" in run("asset", "show", "p1").out

    for arguments, message in (
        (("fit", "p1"), "choose the range"),
        (("fit", "p1", "--role", "load"), "write it like"),
        (("fit", "p1", "--judge-again"), "needs --activate"),
        (("show", "p2"), 'no asset named "p2"'),
        (("activate", "p1", 9), "no model version 9"),
    ):
        refused = run("asset", *arguments)
        assert (refused.code, message in refused.err) == (1, True), refused.err
