"""Detector output that is made again, beside the rows that the detectors gave at the time."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from monitor.engine import recomputation
from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import replay, replays, watches
from monitor.engine.live.output import Output
from monitor.statespace.options import StateSpaceOptions
from monitor.store.passed_over import PassedOver
from monitor.watch.config import Condition, WatchConfig
from tests.engine.assets import healthy
from tests.engine.corrections import column, import_frame, sql
from tests.engine.site import at, noise, span
from tests.engine.test_any_order import END, NOMINAL, SETTINGS, stream

WHOLE = span(0, 10**6)
SCORE = ["statistic", "bias", "bias_sd", "beta", "onset_us", "about"]
MORE_WATCHES = {
    "heat by load": WatchConfig(channels=("heat",), covariates=("load",)),
    "pair": WatchConfig(channels=("left", "right")),
    "pair by load": WatchConfig(channels=("heat", "right"), covariates=("load",)),
    "loaded": WatchConfig(channels=("left",), run_while=(Condition(channel="load", operator=">", value=-2),)),
    "paper": WatchConfig(channels=("level",), method="paper", threshold="chi2", alpha=1e-6),
    "plant": WatchConfig(channels=("heat",), inputs=("load",), state_space=StateSpaceOptions(order=1)),
}


@pytest.fixture
def given(monkeypatch):
    """By watch and line, each row as it was first given after a model's warm-up."""
    rows, after_us, add, begin = defaultdict(dict), {}, Output.add, Output.begin

    def beginning(output, key, scored, own_us):
        begin(output, key, scored, own_us)
        after_us.update(own_us)

    def adding(output, result):
        add(output, result)
        found = [
            (watch, one.detector, *row)
            for one in result.scores
            for watch, *row in zip(one.watch, one.time_us, *(getattr(one, name) for name in SCORE), strict=True)
        ]
        found += [row for one in result.expectations for row in zip(*vars(one).values(), strict=True)]
        for watch, line, time_us, *row in found:
            if time_us > after_us[watch]:
                rows[watch, line].setdefault(time_us, row)

    monkeypatch.setattr(Output, "begin", beginning)
    monkeypatch.setattr(Output, "add", adding)
    for module in (watches, replay):
        monkeypatch.setattr(module, "CHECKPOINT_SAMPLES", 500)
    return rows


def shown(site, name, within=WHOLE, points=10**6):
    watch, charts = site.engine.fleet.watch(name), site.engine.charts
    frames = {(watch.id, line): own[["time_us", *SCORE]] for line, own in charts.scores(name, within, points).items()}
    for channel, own in charts.expectations(name, within, points).items():
        frames[watch.id, watch.config.members.index(channel)] = own
    return {line: own.set_index("time_us").dropna(how="all") for line, own in frames.items()}


def assert_as_given(site, name, given, within=WHOLE):
    found, key = shown(site, name, within), site.engine.fleet.watch(name).id
    lines = {
        line: {time_us: row for time_us, row in rows.items() if within.start_us <= time_us <= within.end_us}
        for line, rows in given.items()
        if line[0] == key
    }
    assert found.keys() == {line for line, rows in lines.items() if rows}, name
    for line, frame in found.items():
        assert frame.index.tolist() == sorted(lines[line]), (name, line)
        wanted = np.array([lines[line][time_us] for time_us in frame.index], float)
        assert np.allclose(frame.to_numpy(float), wanted, 1e-6, 1e-9, equal_nan=True), (name, line)
    return found


def test_every_kind_of_watch_gives_again_what_it_gave(make_site, given):
    site, rows, rng = make_site(**SETTINGS), stream(), np.random.default_rng(0)
    site.send([row for row in rows if row[1] < NOMINAL + 40])
    engine = site.engine
    for name, config in MORE_WATCHES.items():
        engine.fleet.create(name, config, LOCAL_USER)

    def refit():
        engine = site.engine
        for name in ("level", "pair"):
            engine.models.save(engine.models.fit(name, None, healthy(100, 900), by=LOCAL_USER), LOCAL_USER)
        engine.asset_models.save(engine.asset_models.fit("pump", healthy(0, 900), by=LOCAL_USER), LOCAL_USER)

    def switch(on):
        return lambda: [site.engine.fleet.switch(name, on, LOCAL_USER) for name in ("heat by load", "level")]

    events = {
        1130: site.crash,
        1333: site.restart,
        1610: refit,
        1790: switch(False),
        1880: switch(True),
        2345: site.crash,
    }
    cuts = sorted({NOMINAL + 40, *events, *rng.integers(NOMINAL + 40, END, 12).tolist(), END})
    for first, end in pairwise(cuts):
        events.get(first, list)()
        site.send([row for row in rows if first <= row[1] < end and (row[0] != "pump/flow" or row[1] % 97)])
    site.settle()
    site.engine.channel_changes.rename_asset("pump", "mill", LOCAL_USER)
    site.engine.channel_changes.rename("left", "port", LOCAL_USER)

    names = site.engine.fleet.states()
    for name in names:
        assert_as_given(site, name, given)
        assert_as_given(site, name, given, span(1480, 1700))
    assert len(given) > 3 * len(names)
    ((stored,),) = sql(site, "SELECT (SELECT count(*) FROM scores) + (SELECT count(*) FROM expectations)")
    assert stored < sum(map(len, given.values())) / 15


def test_from_afar_the_stored_extremes_show_each_spike_and_the_latest_sample(site, given, monkeypatch):
    values = noise(12_010, steps=[(3000, 3010, 8), (12_005, None, 8)])
    for first in range(0, len(values), 1201):
        site.feed("a", values[first : first + 1201], first)
    runs, run = [], recomputation._run
    monkeypatch.setattr(recomputation, "_run", lambda *given: runs.append(given) or run(*given))
    for line, frame in shown(site, "a", span(0, 12_010), points=100).items():
        whole = pd.Series({time_us: row[0] for time_us, row in given[line].items()}, dtype=np.float32)
        for part in (slice(at(0), at(6000)), slice(at(11_900), None)):
            assert frame["statistic"].loc[part].max() == whole.loc[part].max()
        assert frame.index[-1] == at(12_009)
    assert len(runs) <= 1


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE checkpoints SET state = 'x'",
        "DELETE FROM checkpoints",
        "UPDATE samples_new SET value = value + 3",
    ],
)
def test_what_cannot_be_made_again_as_it_was_leaves_the_recorded_extremes(site, given, damage):
    for first in range(0, 3000, 500):
        site.feed("a", noise(500, first), first)
    before = assert_as_given(site, "a", given)
    site.engine.fleet.switch("a", False, LOCAL_USER)
    site.engine._context.write(lambda live, db, now_us: db.run(damage))
    for line, frame in shown(site, "a").items():
        assert 30 < len(frame) < 100
        assert frame.equals(before[line].loc[frame.index])


def test_a_late_sample_has_no_score_until_it_has_been_judged(site, given):
    site.send([("a", second, value) for second, value in enumerate(noise(2000)) if second != 1500])
    site.send([("a", 1500, 30.0)])
    assert all(at(1500) not in frame.index for frame in assert_as_given(site, "a", given).values())
    given.clear()
    site.settle()
    assert all(at(1500) in frame.index for frame in assert_as_given(site, "a", given, span(1500, 2000)).values())


def test_a_change_of_the_detectors_that_run_leaves_the_earlier_output_whole(site, given):
    site.feed("a", noise(1300))
    site.settings = site.settings.model_copy(update={"all_detectors": False})
    site.restart()
    site.feed("a", noise(100, 1), 1300)
    assert sorted(frame.index[-1] for frame in assert_as_given(site, "a", given).values()) == [
        at(1299),
        at(1299),
        at(1399),
    ]


@pytest.mark.parametrize("scores", ["40min", "1h", "2h"])
def test_retention_leaves_whole_the_output_that_it_keeps_and_the_evidence_of_alarms(make_site, given, scores):
    site = make_site(retention={"samples": "1h", "scores": scores})
    values = noise(12_000, steps=[(2000, 2100, 5)])
    for first in range(0, len(values), 750):
        site.feed("a", values[first : first + 750], first)
        site.engine.tidy()
    (alarm,) = site.alarms()
    ((samples_us, scores_us),) = sql(site, "SELECT samples_from_us, scores_from_us FROM channels")
    assert at(3000) < min(samples_us, scores_us)
    assert_as_given(site, "a", given, WHOLE.model_copy(update={"start_us": scores_us}))
    assert_as_given(site, "a", given, span(1801, (alarm.cleared_us - at(0)) // 10**6 + 199))
    assert all(len(frame) <= 2 for frame in shown(site, "a", span(3000, 4199)).values())
    # Only what that output is made from is left of the deleted samples and of the checkpoints.
    assert site.engine.charts.signal("a", span(3000, 7000))[0].shape[0] < 20
    ((first_us,),) = sql(site, "SELECT min(time_us) FROM expired_samples")
    assert first_us is None or first_us > scores_us - 1000 * 10**6
    assert sql(site, "SELECT count(DISTINCT id) FROM checkpoints WHERE through_us < ?", min(samples_us, scores_us)) <= [
        (1,)
    ]


def test_the_evidence_of_an_alarm_outlives_the_model_that_a_deleted_channel_takes_along(make_site, given):
    site = make_site(**SETTINGS)
    site.send([row for row in stream() if row[0].startswith("pump/") and row[1] < 1700])
    site.engine.channel_changes.delete("pump/bearing", LOCAL_USER)
    assert any(alarm.watch == "pump/current" for alarm in site.alarms())
    assert_as_given(site, "pump/current", given, span(1100, 1450))


def test_samples_that_come_late_while_a_watch_is_off_cost_no_detail_and_do_not_pass_for_judged(site, given):
    site.feed("a", noise(2000))
    site.engine.fleet.switch("a", False, LOCAL_USER)
    site.send([("a", second + 0.5, 9.0) for second in range(1100, 1200)])
    site.settle()
    assert_as_given(site, "a", given)
    assert site.engine.fleet.passed_over(["a"], WHOLE) == PassedOver(judged=1000, nominal=1000, skipped=100)


def test_a_late_sample_in_an_earlier_models_time_leaves_the_later_models_output_whole(site, given):
    site.send([("a", second, value) for second, value in enumerate(noise(1300)) if second != 1290])
    site.engine.models.save(site.engine.models.fit("a", None, healthy(0, 900), by=LOCAL_USER), LOCAL_USER)
    site.feed("a", noise(300, 1), 1300)
    site.send([("a", 1290, 3.0)])
    site.settle()
    assert_as_given(site, "a", given, span(1300, 1600))


def test_other_values_at_the_times_of_an_undone_import_get_no_scores_from_a_watch_that_is_off(site):
    site.feed("pump/flow", noise(1200))
    report = import_frame(site, column(noise(500, 1), 1200))
    site.engine.fleet.switch("pump/flow", False, LOCAL_USER)
    site.engine.imports.undo(report.id, LOCAL_USER)
    import_frame(site, column(noise(500, 2) + 9, 1200))
    assert all(frame.index.tolist() == list(map(at, range(1000, 1200))) for frame in shown(site, "pump/flow").values())
    assert site.engine.fleet.passed_over(["pump/flow"], WHOLE) == PassedOver(judged=200, nominal=1000, skipped=500)


def test_channels_that_are_sampled_in_turns_lose_no_row_at_a_checkpoint(site, given):
    load, heat = 3 * np.sin(np.arange(2400) / 40) + 0.1 * noise(2400), noise(2400, 1)
    rows = [row for n in range(2400) for row in (("heat", n, 2 * load[n] + heat[n]), ("load", n + 0.5, load[n]))]
    site.send(rows[:2100])
    site.engine.fleet.create("by load", WatchConfig(channels=("heat",), covariates=("load",)), LOCAL_USER)
    for first in range(2100, len(rows), 450):
        site.send(rows[first : first + 450])
    assert_as_given(site, "by load", given)


def test_during_a_long_replay_a_chart_of_the_present_is_whole_and_runs_one_segment(site, given, monkeypatch):
    for first in range(0, 6000, 500):
        site.send([("a", first + n, value) for n, value in enumerate(noise(500, first)) if first + n != 1100])
    site.send([("a", 1100, 0.0)])
    monkeypatch.setattr(replay, "READ_SAMPLES", 300)
    monkeypatch.setattr(replays, "SLICE_S", 0)
    monkeypatch.setattr(replays.Replays, "is_due", lambda *_: False)
    for _ in range(6):
        site.engine._context.writer.do(lambda live, db, now_us: live.replay_some(db, now_us, {0}))
    assert site.engine.fleet.watch("a").waiting
    counts, run = [], recomputation._run
    monkeypatch.setattr(recomputation, "_run", lambda *given: counts.append(given[-1]) or run(*given))
    assert_as_given(site, "a", given, span(5900, 6000))
    assert counts == [500]
