"""`fit_asset` and `diagnose`: their frames, labels, stored form and messages; and the public data sets."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import monitor
from testbed import asset_sets as sets
from tests.asset.machines import NOMINAL, ONSET, diagnose, pump, row, shifted, timed
from tests.conftest import ROOT

ALARM = [
    "channel",
    "kind",
    "raised_at",
    "cleared_at",
    "changed_at",
    "bias",
    "statistic",
    "threshold",
    "beta",
    "incident",
]
INCIDENT = ["id", "raised_at", "cleared_at", "changed_at", "suspect", "channels", "finding", "rivals"]
NOTICE = ["channel", "kind", "start", "end", "text"]
FAULTY = shifted(pump(0)[["load", "current", "flow"]], end=5500, current=6)


@cache
def model():
    return monitor.fit_asset(FAULTY[:NOMINAL])


def assert_same(first, second):
    for name in ("alarms", "incidents", "notices", "expected"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name))


@pytest.mark.parametrize("rows", [0, 1, 2500])
def test_the_tables_have_every_field_however_few_the_rows(rows):
    data = FAULTY[NOMINAL : NOMINAL + rows]
    result = model().diagnose(data)
    assert [list(table.columns) for table in (result.alarms, result.incidents, result.notices)] == [
        ALARM,
        INCIDENT,
        NOTICE,
    ]
    assert result.expected.index.equals(data.index)
    assert result.expected.columns.equals(data.columns)
    assert len(result.scores) <= 9 * rows


def test_the_sentence_has_the_observed_and_the_expected_value():
    data = FAULTY[NOMINAL:5200]
    result = model().diagnose(data)
    observed, expected = data["current"][-200:].mean(), result.expected["current"][-200:].mean()
    words = result.incidents["finding"][0].split()
    assert words[:2] + words[3:4] + words[5:8] == ["current", "reads", "where", "is", "expected,", "since"]
    assert [float(words[2]), float(words[4])] == pytest.approx([observed, expected], abs=0.2)


def test_all_three_detectors_see_the_residual():
    scores = model().diagnose(FAULTY[NOMINAL:]).scores.query("channel == 'current'")
    during = scores.loc[FAULTY.index[ONSET + 100]].set_index("detector")
    assert set(during.index) == {"glr", "change-time", "sequential-em"}
    assert list(during["bias"]) == pytest.approx([6] * 3, rel=0.1)


def test_the_report_gives_role_inputs_and_a_smallest_bias_that_holds():
    report = model().reports["current"]
    texts = {finding.topic: finding.text for finding in report.findings}
    assert "signal" in texts["role"]
    assert "expected from load" in texts["inputs"]
    assert "no alarm" in texts["nominal-alarms"]
    healthy = pump(0)[["load", "current", "flow"]][NOMINAL:]
    found = [len(model().diagnose(shifted(healthy, 500, current=k * report.smallest_bias)).incidents) for k in (0.3, 2)]
    assert found == [0, 1]


def test_each_call_starts_afresh_and_json_gives_the_same_model():
    text, first = model().to_json(), model().diagnose(FAULTY[NOMINAL:])
    assert_same(first, model().diagnose(FAULTY[NOMINAL:]))
    copy = monitor.AssetModel.from_json(text)
    assert_same(first, copy.diagnose(FAULTY[NOMINAL:]))
    assert (copy.roles, copy.inputs, copy.reports) == (model().roles, model().inputs, model().reports)
    assert copy.to_json() == model().to_json() == text == monitor.fit_asset(FAULTY[:NOMINAL]).to_json()


def test_a_stored_model_of_version_1_opens():
    stored = monitor.AssetModel.from_json((ROOT / "tests/homes/asset-model-1.json").read_text("utf-8"))
    assert stored.roles["load"] == "driver"
    assert list(stored.diagnose(FAULTY[NOMINAL:]).incidents["suspect"]) == ["current"]


@pytest.mark.parametrize(
    "labels", [[0, 1, 2], [("a", 1), ("a", 2), ("b", 1)], [1, "1", ""], list(pd.date_range("2025", periods=3))]
)
def test_column_labels_come_back_unchanged_also_through_json(labels):
    frame = FAULTY.set_axis(labels, axis=1)
    fitted = monitor.fit_asset(frame[:NOMINAL])
    assert labels[0] in fitted.inputs[labels[1]]
    for one in (fitted, monitor.AssetModel.from_json(fitted.to_json())):
        assert list(one.diagnose(frame[NOMINAL:]).incidents["suspect"]) == [labels[1]]


def test_without_times_results_carry_row_labels():
    frame = FAULTY.reset_index(drop=True)
    (incident,) = diagnose(frame).incidents.itertuples()
    assert (incident.changed_at, incident.cleared_at) == (ONSET, pytest.approx(5500 + 128, abs=10))
    assert "from row 5000 to row" in incident.finding


def test_the_order_of_rows_and_columns_changes_nothing_and_a_strange_column_is_not_judged():
    data = FAULTY[NOMINAL:]
    muddled = pd.concat([data.sample(frac=1, random_state=0), data[:20] + 100]).iloc[:, ::-1].assign(note="text")
    plain, result = model().diagnose(data), model().diagnose(muddled)
    pd.testing.assert_frame_equal(result.alarms, plain.alarms)
    np.testing.assert_array_equal(result.expected["flow"], plain.expected["flow"].loc[muddled.index])
    assert result.notices[["channel", "kind"]].to_numpy().tolist() == [["note", "not-judged"]]


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1e-2), (0, 1e-9), (0, -1e20)])
def test_a_channels_unit_changes_nothing(offset, scale):
    plain, scaled = diagnose(FAULTY).alarms, diagnose(FAULTY.assign(current=offset + scale * FAULTY["current"])).alarms
    assert list(scaled["raised_at"]) == list(plain["raised_at"])
    assert scaled["bias"][0] / scale == pytest.approx(plain["bias"][0], rel=0.01)


def test_an_absurd_value_or_an_empty_column_costs_nothing():
    frame = FAULTY.assign(spare=np.nan)
    frame.iloc[[700, 4200], 0] = 1.7e308
    frame.iloc[[900, 4300], 2] = -np.inf
    fitted = monitor.fit_asset(frame[:NOMINAL])
    result = fitted.diagnose(frame[NOMINAL:])
    assert list(result.incidents["suspect"]) == ["current"]
    assert "not judged" in fitted.reports["spare"].distrust
    assert "spare" in set(result.notices.query("kind == 'not-judged'")["channel"])


def test_a_role_can_be_overridden():
    frame = shifted(timed({"x": np.random.default_rng(0).normal(size=6500)}), x=10)
    assert len(diagnose(frame).incidents) == 1
    as_driver = diagnose(frame, roles={"x": "driver"})
    assert (len(as_driver.incidents), list(as_driver.notices["kind"])) == (0, ["unfamiliar"])
    roles = monitor.fit_asset(FAULTY[:NOMINAL], roles={"load": "signal", "current": "driver"}).roles
    assert roles == {"load": "signal", "current": "driver", "flow": "signal"}


def test_a_limit_has_a_delay_and_a_dead_band():
    values = np.random.default_rng(0).normal(size=6500)
    values[4100:4102] = 20
    values[ONSET:5500] += np.r_[[9] * 3, [6] * 497]
    frame = timed({"x": values})
    (alarm,) = diagnose(frame, roles={"x": "driver"}, limits={"x": {"high": 6, "low": -6}}).alarms.itertuples()
    assert (alarm.kind, alarm.threshold) == ("high", 6)
    assert [row(frame, at) for at in (alarm.changed_at, alarm.raised_at, alarm.cleared_at)] == [5000, 5002, 5502]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nominal": [1, 2]}, "nominal must be a DataFrame"),
        ({"nominal": pd.DataFrame()}, "no column"),
        ({"nominal": FAULTY[:30]}, "30 usable nominal samples; a model needs at least 50"),
        ({"nominal": FAULTY[:99].assign(flow="high")}, 'column "flow": "high" is not a number'),
        ({"nominal": FAULTY[:99] * 1e200}, "rescale"),
        ({"nominal": FAULTY[:99].reset_index(drop=True), "false_alarm_every": "1d"}, "not indexed by time"),
        ({"false_alarm_every": "soon"}, "false_alarm_every"),
        ({"roles": {"speed": "driver"}}, 'roles names "speed"'),
        ({"roles": {"load": "boss"}}, '"boss" is not a role for "load"; choose one of signal'),
        ({"roles": ["load"]}, "roles must be a dict"),
        ({"limits": {"flow": {"low": 5, "high": 1}}}, "low must be below high"),
        ({"limits": {"flow": 5}}, 'limits of "flow"'),
        ({"detector": "cusum"}, "choose one of glr"),
    ],
)
def test_bad_input_to_a_fit_is_named(change, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.fit_asset(**{"nominal": FAULTY[:200]} | change)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "data must be a DataFrame"),
        (FAULTY.add_prefix("pump/"), 'data has no column "load"'),
        (FAULTY.reset_index(drop=True), "both be indexed by time"),
    ],
)
def test_bad_data_is_named(data, message):
    with pytest.raises(monitor.InputError, match=message):
        model().diagnose(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "x"}, "holds no asset model"),
        ({"version": 2}, "upgrade"),
        ({"asset": {}}, "damaged"),
        ({"labels": []}, "damaged"),
    ],
)
def test_json_that_is_no_model_is_named(change, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.AssetModel.from_json(json.dumps(json.loads(model().to_json()) | change))
    with pytest.raises(monitor.InputError, match="not the JSON"):
        monitor.AssetModel.from_json(model().to_json()[:-9])


def test_the_failing_bearing_is_one_early_incident(reference):
    (incident,) = sets.bearing_incidents(reference, sets.asset_model)
    assert incident.suspect == "Bearing 1"
    assert 500 <= incident.row <= 560


def test_tennessee_eastman_is_quiet_when_healthy_and_in_alarm_when_not(reference):
    healthy, faulty = sets.tennessee(reference, sets.asset_model)
    assert healthy <= 0.02
    assert faulty >= 0.9
