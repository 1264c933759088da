import json

import numpy as np
import pandas as pd


def test_limits_are_set_shown_with_their_time_left_copied_and_removed(run, tmp_path):
    oil = 50 + 0.1 * np.arange(200) + np.random.default_rng(0).normal(0, 0.3, 200)
    pd.DataFrame({"oil": oil}, pd.date_range("2025-03-01", periods=200, freq="h", name="time")).to_csv("oil.csv")
    for asset in "ab":
        assert run("import", "oil.csv", "--asset", asset).code == 0
    assert run("limits", "set", "a/oil", "--high", 80).code == 0
    assert run("limits", "set", "a/oil", "--low", -5, "--delay", 2).code == 0
    assert "high: about 4.2 days left" in run("limits", "show").out
    assert "dry run" in run("limits", "copy", "a", "--dry-run").out
    assert "No channel has a limit" in run("limits", "show", "--asset", "b").out
    assert "b/oil" in run("limits", "copy", "a").out
    assert run("limits", "remove", "a/oil").code == 0
    shown = json.loads(run("limits", "show", "--json").out)
    assert shown["limits"] == [{"channel": "b/oil", "low": -5, "high": 80, "delay": 2, "dead_band": None}]
    assert [one["likely"][:10] for one in shown["time_left"]] == ["2025-03-13"]

    for arguments, message in (
        (("set", "a/oil"), "give --high"),
        (("set", "a/iol", "--high", 1), 'no channel named "a/iol"'),
        (("copy", "a", "--to", "c"), 'no asset named "c"'),
    ):
        refused = run("limits", *arguments)
        assert (refused.code, message in refused.err) == (1, True), refused.err
