from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from monitor.core.errors import InputError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import retention, state, watches
from monitor.sources.files import FileOptions, FileReading, read_file
from monitor.store import tiers
from tests.engine.assets import healthy
from tests.engine.site import at, noise, span

EVERYTHING = span(0, 1e5)


def seconds(frame):
    return set((frame.dropna()["time_us"] - at(0)) // 10**6)


def signal(site, channel="a"):
    return site.engine.charts.signal(channel, EVERYTHING, points=10**6)[0].dropna()


def test_nothing_is_deleted_unless_asked(site):
    site.feed("a", noise(3000))
    site.now_s += 1e9
    site.engine.tidy()
    assert len(signal(site)) == 3000


@pytest.mark.parametrize("at_once", [700, 300_000])
def test_retention_leaves_rollups_evidence_and_nominal_data(make_site, monkeypatch, at_once):
    monkeypatch.setattr(retention, "SAMPLES_AT_ONCE", at_once)
    site = make_site(retention={"samples": "1h", "scores": "30min"})
    values = noise(9000, steps=[(2000, 3000, 5)])
    site.feed("a", values)
    for _ in range(12):
        site.engine.tidy()
    (alarm,) = site.alarms()
    assert site.engine.fleet.channel("a").samples == pytest.approx(4200 + 2 * 400, abs=10)
    kept = seconds(signal(site))
    assert kept >= {*range(1800, 2200), *range(2900, 3200), *range(4800, 9000)}
    assert len(kept & set(range(600))) == 2
    assert signal(site)["time_us"].is_unique
    rollups = site.engine.charts.rollups("a", EVERYTHING)
    periods = values[:4800].reshape(8, 600)
    assert rollups["start_us"].tolist() == [at(600 * n) for n in range(8)]
    assert np.allclose(
        rollups[["samples", "mean", "low", "high"]].T, [[600] * 8, periods.mean(1), periods.min(1), periods.max(1)]
    )
    scores = site.engine.charts.scores("a", EVERYTHING, points=10**6)["change-time"].dropna()
    assert len(seconds(scores) & set(range(3600, 6600))) == 5
    assert scores.set_index("time_us").loc[alarm.raised_us, "statistic"] == pytest.approx(alarm.statistic)
    assert np.array_equal(site.engine.models.nominal("a", 1)["a"].value, values[:1000])


def test_a_sender_that_repeats_deleted_history_adds_nothing(make_site):
    site = make_site(retention={"samples": "10min", "rollups": "1h"})
    site.feed("a", noise(9000))
    site.engine.tidy()
    site.crash()
    receipt = site.feed("a", noise(9000))
    assert (receipt.stored, receipt.duplicates, len(receipt.rejected)) == (0, 1200, 7800)
    assert "retention" in receipt.rejected[0].reason
    assert site.engine.charts.rollups("a", EVERYTHING)["start_us"].tolist() == [at(n) for n in range(5400, 7800, 600)]


def import_rows(site, first_s, count):
    path, times = site.home / "rows.csv", pd.to_datetime(at(first_s) + np.arange(count) * 10**6, unit="us", utc=True)
    pd.DataFrame({"time": times, "a": noise(count, first_s)}).to_csv(path, index=False)
    with read_file(path, FileOptions()) as reading:
        site.engine.import_file(reading, LOCAL_USER)


@pytest.mark.parametrize(
    "jump",
    [
        lambda site: import_rows(site, 90_000, 24),
        lambda site: import_rows(site, 3000, 9000),
        lambda site: site.feed("a", noise(1), 90_000),
        lambda site: site.send([("a", second, 0.1) for second in (3000, 3001, 90_000, 90_001)]),
    ],
    ids=["misdated file", "long file", "misdated sample", "gap within a batch"],
)
def test_after_a_jump_ahead_history_expires_only_as_fast_as_the_clock_runs(make_site, jump):
    site = make_site(retention={"samples": "1h"})
    site.feed("a", noise(3000))
    jump(site)
    site.feed("a", noise(5), 90_100)
    site.crash()
    site.engine.tidy()
    assert seconds(signal(site)) >= set(range(3000))
    site.now_s += 1900  # the point is then at second 4,899, and what is before second 1,200 has had its hour
    site.engine.tidy()
    kept = seconds(signal(site))
    assert kept >= set(range(1200, 3000))
    assert len(kept & set(range(1200))) <= 4  # the extremes of two roll-ups


def test_retention_follows_the_samples_again_once_the_clock_has_caught_up(make_site):
    site = make_site(retention={"samples": "1h"})
    site.feed("a", noise(1500))
    site.feed("a", noise(100), 2000)
    site.now_s += 700
    site.feed("a", noise(6000), 2100)
    site.engine.tidy()
    assert site.engine.fleet.channel("a").samples == 8100 - 4200


def test_the_file_that_brings_a_channel_its_first_samples_expires_at_once(make_site, monkeypatch):
    def halves(reading, whole=FileReading.batches):
        for batch in whole(reading):
            for rows in (slice(4000), slice(4000, None)):
                columns = ("channel", "time_us", "value", "good", "index")
                yield replace(batch, **{name: getattr(batch, name)[rows] for name in columns})

    monkeypatch.setattr(FileReading, "batches", halves)
    site = make_site(retention={"samples": "1h"})
    import_rows(site, 0, 9000)
    site.engine.tidy()
    assert site.engine.fleet.channel("a").samples == 4200


def rows_at(seconds):
    return [("a", second, value) for second, value in zip(seconds, noise(len(seconds)), strict=True)]


def import_at(site, seconds):
    times = pd.to_datetime(at(0) + np.array(seconds) * 10**6, unit="us", utc=True)
    pd.DataFrame({"time": times, "a": noise(len(times))}).to_csv(site.home / "rows.csv", index=False)
    with read_file(site.home / "rows.csv", FileOptions()) as reading:
        site.engine.import_file(reading, LOCAL_USER)


@pytest.mark.parametrize(
    "bring",
    [
        lambda site: import_at(site, [*range(3000), 90_000]),
        lambda site: import_at(site, [*range(3000), *range(80_000, 84_000)]),
        lambda site: site.send(rows_at([*range(3000), 90_000])),
        lambda site: [site.send(rows_at(part)) for part in (range(3000), [-(10**9)], [90_000])],
        lambda site: [site.send(rows_at(part)) for part in (range(3000), [10_000], [90_000])],
    ],
    ids=["row of the first file", "half of the first file", "first batch", "after one far back", "twice"],
)
def test_no_misdated_sample_costs_history(make_site, bring):
    site = make_site(retention={"samples": "1h"})
    bring(site)
    site.settle()
    for _ in range(3):
        site.engine.tidy()
    assert seconds(signal(site)) >= set(range(3000))


def test_a_misdated_sample_costs_no_roll_up(make_site):
    site = make_site(retention={"samples": "10min", "rollups": "2h"})
    site.feed("a", noise(3000))
    site.feed("a", noise(1), 90_000)
    site.engine.tidy()
    assert site.engine.charts.rollups("a", EVERYTHING)["start_us"].tolist() == [at(0), at(600), at(1200)]


def test_an_alarm_that_is_raised_long_after_its_onset_keeps_its_evidence(make_site, monkeypatch):
    site = make_site(retention={"samples": "7d"}, detection={"tolerance": 0, "false_alarm_every": 10**12})
    site.now_s, ever = 1e9, span(0, 1e9)
    rows = [("a", 3600 * n, value) for n, value in enumerate(noise(21_600, steps=[(20_300, None, 0.3)]))]
    with monkeypatch.context() as patched:
        patched.setattr(state, "expire_some", lambda *_: None)  # the writer tidies by itself each second
        site.send(rows[:20_000])
        fitted = site.engine.models.fit("a", selection=healthy(0, 3600 * 19_999), by=LOCAL_USER)
        site.engine.models.save(fitted, LOCAL_USER)
    for first in range(20_000, 21_600, 100):
        site.send(rows[first : first + 100])
        site.engine.tidy()
    alarm = site.alarms()[-1]
    onset, raised = ((time_us - at(0)) // (3600 * 10**6) for time_us in (alarm.changed_us, alarm.raised_us))
    assert raised - onset > 400
    evidence = {3600 * n for n in range(onset - 200, min(raised + 200, 21_600))}
    assert seconds(site.engine.charts.signal("a", ever, points=10**7)[0]) >= evidence
    scores = site.engine.charts.scores("a", ever, points=10**7)["change-time"]
    assert seconds(scores[["time_us", "statistic"]]) >= evidence
    assert site.engine.fleet.channel("a").samples < 2000


def test_late_samples_are_judged_before_they_expire(make_site, monkeypatch):
    site, values = make_site(retention={"samples": "1h"}), noise(9000, steps=[(2100, 2300, 8)])
    late = [second for second in range(2100, 2300) if second % 8]  # the gaps that they leave are no jump
    values[2104:2300:8] -= 8
    with monkeypatch.context() as patched:
        patched.setattr(state, "expire_some", lambda *_: None)
        for part in [*np.array_split(np.setdiff1d(np.arange(9000), late), 8), late]:
            site.send([("a", int(second), values[second]) for second in part])
    site.engine.tidy()
    assert seconds(signal(site)) >= set(range(2100, 2300))
    site.settle()
    assert [alarm.found_late for alarm in site.alarms()] == [True]
    site.engine.tidy()
    assert not seconds(signal(site)) >= set(range(3000, 4000))


def test_checkpoints_go_with_the_samples_after_them(make_site, monkeypatch):
    monkeypatch.setattr(watches, "CHECKPOINT_SAMPLES", 1000)
    site = make_site(retention={"samples": "1h"})
    for first in range(0, 8000, 1000):
        site.feed("a", noise(1000, first), first)
    site.engine.tidy()
    with site.engine._context.read() as db:
        left = db.run("SELECT DISTINCT through_us FROM checkpoints ORDER BY 1")
    # The output of the oldest samples that are left is made from the first.
    assert left == [(at(second),) for second in range(3999, 8000, 1000)]


def test_a_slow_channel_keeps_what_it_is_still_to_learn_from(make_site):
    site, values = make_site(retention={"samples": "7d"}), noise(1100)
    site.now_s = 1e9
    for first in range(0, 1100, 275):
        site.send([("a", 3600 * n, values[n]) for n in range(first, first + 275)])
        site.engine.tidy()
    assert np.array_equal(site.engine.models.nominal("a", 6)["a"].value, values[:1000])
    assert site.engine.fleet.channel("a").samples < 900


def test_a_retention_shorter_than_learning_does_not_prevent_it(make_site):
    site = make_site(retention={"samples": "1min", "rollup_period": "1min"})
    values = noise(1800, steps=[(1500, None, 4)])
    for first in range(0, 1800, 200):
        site.feed("a", values[first : first + 200], first)
        site.engine.tidy()
    assert site.state("a") == "alarm"


def test_sorting_loses_and_doubles_nothing(site, monkeypatch):
    for first in range(0, 1500, 300):
        site.send([(name, first + n, value) for n, value in enumerate(noise(300, first)) for name in "ab"])
    before = signal(site), site.engine.charts.scores("b", EVERYTHING)["glr"]
    monkeypatch.setattr(tiers, "SORT_AT_ROWS", 10)
    site.engine.tidy()
    site.engine.tidy()
    with site.engine._context.read() as db:
        assert db.value("SELECT (SELECT count(*) FROM samples_new) + (SELECT count(*) FROM scores_new)") == 0
    assert site.feed("a", noise(300, 0)).duplicates == 300
    site.crash()
    assert signal(site).equals(before[0])
    assert site.engine.charts.scores("b", EVERYTHING)["glr"].equals(before[1])


def test_the_limits_on_channels_and_ranges_are_named(make_site):
    site = make_site(most_channels=2, largest_query=100)
    receipt = site.send([(name, second, 1.0) for name in "abc" for second in range(200)])
    assert (receipt.stored, len(receipt.rejected)) == (400, 200)
    assert "most_channels" in receipt.rejected[0].reason
    assert len(site.engine.charts.signal("a", span(0, 49))[0]) == 50
    with pytest.raises(InputError, match="largest_query"):
        signal(site)
