"""Assets in the pipeline are causal, and give the same however the rows are cut or their state is saved."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from monitor.core.block import block_of
from monitor.core.state_parts import pack, unpack
from monitor.watch.asset.episodes import AssetEpisodes
from monitor.watch.asset.features import DELAYS, KNOT_QUANTILES, MEMORIES, features_at, learn_basis
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.outcome import Outcome
from monitor.watch.replay import replay
from monitor.watch.routing import Start
from monitor.watch.watch_set import WatchSet
from tests.asset.machines import NOMINAL, ROWS, lagged, pump, readings_of, shifted, stops, wander
from tests.golden.cases import blocks, summary
from tests.golden.record import stored

KEY, MINUTE_US = 50, 60_000_000
JUDGED = ROWS - NOMINAL


@cache
def eventful():
    """A model, and rows with every kind of alarm and notice."""
    rng, rows = np.random.default_rng(5), np.arange(ROWS)
    frame = pump(0, lambda load: (load + 40 * ((rows > 6200) & (rows < 6300))) * ~stops())
    frame["oil"] = lagged(wander(rng, ROWS, 300), 60) + rng.normal(0, 0.005, ROWS) + rows / 1500
    frame["water"] = 4 * np.sin(rows / 2500 - 1.5) + 0.5 * wander(rng, ROWS, 60) + rng.normal(0, 0.3, ROWS)
    frame["hours"] = np.cumsum(rng.normal(1, 0.05, ROWS))
    frame = shifted(shifted(shifted(frame, 4300, 4400, current=8), 4350, 4700, bearing_A=5), 4500, 4700, bearing_A=9)
    frame = shifted(frame, 5100, oil=0.7)
    frame.iloc[5700:5900, 7] += rng.normal(0, 0.6, 200)
    frame.iloc[5650:5750, 3] = frame.iloc[5650, 3]
    frame.iloc[6000:6050, 0] = np.nan
    asset = monitor.fit_asset(frame[:NOMINAL], limits={"bearing A": {"high": 62}, "flow": {"low": 30}})._asset
    return asset, frame[NOMINAL:]


def running(state=None, muted=(), **options):
    asset, watches = eventful()[0], WatchSet()
    keys = tuple(None if name in muted else n for n, name in enumerate(asset.names))
    watches.put(KEY, AssetWatch(asset, keys, **options), state)
    return watches


def block(start, end, columns=slice(None)):
    return block_of(readings_of(eventful()[1].iloc[start:end, columns]))


def run(cuts=(), restore=False, rows=JUDGED):
    watches, results = running(), []
    for start, end in pairwise(sorted({0, *cuts, rows})):
        results.append(watches.advance(block(start, end)))
        watches = running(watches.save(KEY)) if restore else watches
    return [*results, watches.finish()]


def output(results, keys=range(KEY + 1)):
    """All that was raised, and every score and expectation, of the watches with these keys."""
    outcome, tables = Outcome(results), {}
    for part in (part for result in results for part in (*result.scores, *result.expectations)):
        columns = {name: own for name, own in vars(part).items() if name != "detector"}
        tables.setdefault(getattr(part, "detector", ""), []).append(np.column_stack(list(columns.values())))
    found = [repr(one) for one in (*outcome.alarms, *outcome.incidents, *outcome.notices) if one.watch in keys]
    for name, parts in sorted(tables.items()):
        table = np.concatenate(parts)
        table = table[np.isin(table[:, 0], keys)]
        found.append((name, len(table), hash(table[np.argsort(table[:, 0], kind="stable")].tobytes())))
    return found


whole = cache(run)


def test_the_rows_hold_every_kind_of_event():
    outcome = Outcome(whole())
    assert {alarm.kind for alarm in outcome.alarms} == {"bias", "noise", "stuck", "high", "low"}
    assert {notice.cause for notice in outcome.notices} >= {"stopped", "unjudged", "above", "drift"}
    assert any(view.jump for view in eventful()[0].views)
    assert {alarm.incident_us for alarm in outcome.alarms} == {incident.raised_us for incident in outcome.incidents}


@settings(max_examples=8)
@given(st.lists(st.integers(1, JUDGED - 1), min_size=1, max_size=12), st.booleans())
def test_cuts_and_restarts_change_nothing(cuts, restore):
    assert output(run(cuts, restore)) == output(whole())


def test_one_row_at_a_time_changes_nothing():
    assert output(run(range(JUDGED))) == output(whole())


def test_a_row_waits_for_channels_that_come_in_blocks_of_their_own_and_through_a_restart():
    watches, channels = running(), len(eventful()[0].names)
    results = [watches.advance(block(0, 290))]
    for row in range(290, 320):
        for n in np.random.default_rng(row).permutation(channels):
            results.append(watches.advance(block(row, row + 1, [n])))
            watches = running(watches.save(KEY)) if n == 3 and row % 10 == 0 else watches
        assert results[-1].expectations[0].time_us[-1] == block(row, row + 1).readings.time_us[0]
    results += [watches.advance(block(320, JUDGED)), watches.finish()]
    assert output(results) == output(whole())
    assert not any(result.late for result in results)


def test_a_silent_channel_holds_the_others_up_for_a_while_and_its_samples_are_then_late():
    def judged(result):
        return {int(time_us) for part in result.expectations for time_us in part.time_us}

    watches, time_us = running(wait_us=2 * MINUTE_US), block(0, 30, [0]).readings.time_us
    watches.advance(block(0, 10))
    assert judged(watches.advance(block(10, 13, slice(1, None)))) == set()
    assert judged(watches.advance(block(13, 14, slice(1, None)))) == {time_us[10]}
    assert judged(watches.advance(block(14, 30, slice(1, None)))) == set(time_us[11:])
    assert watches.advance(block(10, 31, [0])).late == {0: 20}


@pytest.mark.parametrize("rows_ahead", [slice(25, 26), slice(15, 45)], ids=["one sample", "its clock"])
def test_a_channel_that_is_dated_ahead_makes_no_other_late(rows_ahead):
    watches, ahead = running(), iter(range(JUDGED)[rows_ahead])
    results = [watches.advance(block(0, 10))]
    for row in range(10, 40):
        if (own := next(ahead, None)) is not None:
            results.append(watches.advance(block(own, own + 1, [2])))
        results += [watches.advance(block(row, row + 1, [n])) for n in range(len(eventful()[0].names)) if n != 2]
    assert not any(result.late for result in results)
    assert results[-1].expectations[0].time_us.max() == block(39, 40).readings.time_us[0]


def test_a_slow_channel_is_not_waited_for_until_it_is_due():
    frame = pump(0)
    frame.iloc[np.arange(ROWS) % 10 > 0, 1] = np.nan
    watches, names = WatchSet(), list(frame.columns)
    watches.put(KEY, AssetWatch(monitor.fit_asset(frame[:NOMINAL])._asset, tuple(range(len(names)))))
    readings = readings_of(frame[NOMINAL : NOMINAL + 25])
    (judged,) = watches.advance(block_of(readings)).expectations
    assert judged.time_us.max() == readings["load"].time_us[-1]


def test_neither_other_assets_nor_other_watches_change_the_output():
    asset, frame = eventful()
    small = monitor.fit_asset(pump(1)[["load", "flow"]][:NOMINAL].add_prefix("b/"))._asset
    other = shifted(pump(1), flow=9)[["load", "flow"]][NOMINAL + 7 :].add_prefix("b/")
    plain, lone, watches = stored("plain")[0], {"c/flow": blocks([])[0]["flow"]}, WatchSet()
    plain = plain.changed(config=plain.config.changed(channels=("c/flow",)))
    watches.put(60, AssetWatch(small, (61, 62)))
    watches.put(55, AssetWatch(asset, tuple(range(len(asset.names)))))
    watches.advance(block(0, 400))
    watches.remove(55)
    watches.put(KEY, AssetWatch(asset, tuple(range(len(asset.names)))))
    watches.put(70, plain)
    cuts = [0, 1, 2, 700, 701, 1500, JUDGED]
    mixed = [block_of(readings_of(frame[a:b]) | readings_of(other[a:b])) for a, b in pairwise(cuts)]
    results = list(replay(watches, [block_of({**mixed[0], **lone}), *mixed[1:]]))
    assert output(results) == output(whole())
    assert [one.suspect for one in Outcome(results).incidents if one.watch == 60] == ["b/flow"]
    alone = WatchSet()
    alone.put(70, plain)
    assert summary(results, 70) == summary(list(replay(alone, [block_of(lone)])), 70)


def test_a_replay_from_a_start_takes_nothing_from_before_it():
    start = Start(int(block(299, 300).readings.time_us[0]))
    results = list(replay(running(), [block(0, 200), block(200, 900)], {KEY: start}))
    assert output(results) == output(list(replay(running(), [block(300, 900)])))


def test_a_channel_without_a_watch_is_still_an_input_and_raises_nothing():
    results = list(replay(running(muted=["current"]), [block(0, JUDGED)]))
    keys = [n for n, name in enumerate(eventful()[0].names) if name != "current"]
    assert "current" in {one.channel for one in Outcome(whole()).alarms}
    assert "current" not in {one.channel for one in Outcome(results).alarms}
    assert output(results, keys)[-4:] == output(whole(), keys)[-4:]


def test_the_channels_of_a_stopped_machine_are_paused():
    watches, stop = running(), int(np.argmax(stops()[NOMINAL + 300 :])) + 300
    watches.advance(block(0, stop))
    assert set(watches.advance(block(stop, stop + 50)).pauses.values()) == {"stopped: the machine is not running"}
    assert watches.advance(block(stop + 50, stop + 60)).pauses == {}
    assert set(watches.advance(block(stop + 60, stop + 500)).pauses.values()) == {None}


def test_an_asset_that_raises_an_error_gives_nothing_and_is_removed(monkeypatch):
    monkeypatch.setattr(AssetEpisodes, "advance", lambda *_: 1 / 0)
    watches = running()
    result = watches.advance(block(0, JUDGED))
    assert "ZeroDivisionError" in result.failures[KEY]
    assert KEY not in watches
    assert not any(vars(replace(result, failures={})).values())


@pytest.mark.parametrize("rows", [303, 420, 1110, 1800])
def test_what_is_raised_and_cleared_does_not_depend_on_later_rows(rows):
    end_us = block(rows, rows + 1).readings.time_us[0]

    def history(events):
        return [
            (one.raised_us, one.cleared_us if (one.cleared_us or end_us) < end_us else None)
            for one in events
            if one.raised_us < end_us
        ]

    early, late = Outcome(run(rows=rows)), Outcome(whole())
    assert history(early.alarms) == history(late.alarms) != []
    assert history(early.incidents) == history(late.incidents)


def test_a_damaged_state_is_refused():
    state, other = running().save(KEY), WatchSet()
    other.put(1, AssetWatch(monitor.fit_asset(pump(0)[["load"]])._asset, (0,)))
    later = pack({**unpack(state), "expect": (2, b"")})
    for wrong in (b"", state[:-40], state[:999] + b"?" + state[1000:], other.save(1), later):
        with pytest.raises(monitor.InputError, match="damaged"):
            running(wrong)


def test_features_agree_with_a_plain_twin():
    rng = np.random.default_rng(0)
    time_us, values = np.arange(300) * 10**6, rng.normal(5, 2, 300)
    features, _ = features_at(learn_basis(time_us, values, 3 * 10**6), time_us, values, time_us)
    level = (values - values.mean()) / values.std()
    for now in (DELAYS, 40, 299):
        past = level[now::-1]
        bends = np.maximum(level[now] - np.quantile(level, KNOT_QUANTILES), 0)
        means = [np.average(past, weights=np.exp(-np.arange(now + 1) / memory)) for memory in MEMORIES]
        expected = [level[now], *bends, *(np.r_[past[1 : DELAYS + 1], means] - level[now])]
        np.testing.assert_allclose(features[now], expected, atol=1e-9)
