"""Under fixed models, a stream in any order and any batches gives what it gives in time order."""

import numpy as np
import pytest

from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import replay, watches
from monitor.engine.services.backup import restore, write_backup
from monitor.watch.config import WatchConfig
from testbed.pumps import pump
from tests.engine.assets import notices, rows_of, with_fault
from tests.engine.site import Site, noise, span

NOMINAL, END = 1000, 2600
SETTINGS = {"learn_samples": NOMINAL, "assets": {"grow": False}}


def stream():
    """Every kind of watch, and faults that end, overlap, follow closely and last."""
    frame = with_fault(with_fault(pump(END), "current", 1250, 1400, 10), "flow", 2300, None, 8)
    frame.loc[1700:1850, "current"] = frame.loc[1700, "current"]
    load = 3 * np.sin(np.arange(END) / 40)
    columns = {
        "level": noise(END, 1, [(1200, 1300, 5), (1330, 1420, -5), (2000, 2200, 1.5), (2500, None, 6)]),
        "load": load + 0.1 * noise(END, 2),
        "heat": 2 * load + noise(END, 3, [(1500, 1700, 4)]),
        "left": noise(END, 4, [(1900, 2100, 4)]),
        "right": noise(END, 5),
    }
    alone = [(name, second, values[second]) for second in range(END) for name, values in columns.items()]
    return sorted([*rows_of(frame), *alone], key=lambda row: row[1])


def findings(site):
    engine, whole = site.engine, span(0, END)
    times = ("raised_us", "changed_us", "cleared_us", "state")
    fields = ("watch", "channel", "kind", *times, "bias", "statistic", "model", "observed")
    alarms = {alarm.id: [getattr(alarm, name) for name in fields] for alarm in site.alarms()}
    return {
        "alarms": sorted(alarms.values()),
        "incidents": sorted(
            [one.suspect, *(getattr(one, name) for name in times), one.channels, [alarms[key] for key in one.alarms]]
            for one in engine.alarm_history.incidents()
        ),
        "notices": notices(site),
        "states": {one.name: (one.state, one.statistic) for one in engine.fleet.watches()},
        "scores": {
            (watch, name): frame.fillna(0).to_numpy().tolist()
            for watch in engine.fleet.states()
            for chart in (engine.charts.scores, engine.charts.expectations)
            for name, frame in chart(watch, whole, points=10**6).items()
        },
    }


@pytest.fixture(scope="module")
def ordered(tmp_path_factory):
    """A backup of a home whose models have just been fitted, the rest of the stream, and what that gives."""
    site, rows = Site(tmp_path_factory.mktemp("ordered"), **SETTINGS), stream()
    site.send([row for row in rows if row[1] < NOMINAL])
    site.engine.fleet.create("heat by load", WatchConfig(channels=("heat",), covariates=("load",)), LOCAL_USER)
    site.engine.fleet.create("pair", WatchConfig(channels=("left", "right")), LOCAL_USER)
    site.engine.limits.set("level", high=4.5, by=LOCAL_USER)
    assert all(one.model for one in site.engine.fleet.watches())
    write_backup(site.home, site.engine.store_copy(LOCAL_USER), backup := site.home.parent / "fitted.zip")
    site.send(rest := [row for row in rows if row[1] >= NOMINAL])
    expected = findings(site)
    site.engine.close()
    assert {alarm[0] for alarm in expected["alarms"]} >= {"level", "heat by load", "pair", "pump/current", "pump/flow"}
    assert {alarm[2] for alarm in expected["alarms"]} >= {"bias", "stuck", "high"}
    return backup, rest, expected


def batches(rows, rng):
    """Stretches of time, each for some of the channels, in an order that is shuffled a little or wholly."""
    names = sorted({row[0] for row in rows})
    senders = dict(zip(names, rng.integers(rng.integers(1, 4), size=len(names)), strict=True))
    cuts, parts = np.sort(rng.integers(NOMINAL, END, 5)), {}
    for row, stray in zip(rows, rng.random(len(rows)) < rng.choice([0, 0.01]), strict=True):
        stretch = rng.integers(6) if stray else np.searchsorted(cuts, row[1])
        parts.setdefault((stretch, senders[row[0]]), []).append(row)
    disorder = rng.choice([1.5, 100])
    return [parts[key] for key in sorted(parts, key=lambda key: key[0] + disorder * rng.random())]


@pytest.mark.parametrize("seed", range(3))
def test_any_order_gives_the_alarms_and_incidents_of_time_order(ordered, seed, tmp_path, monkeypatch):
    backup, rows, expected = ordered
    for module in (watches, replay):
        monkeypatch.setattr(module, "CHECKPOINT_SAMPLES", 300 if seed % 2 else 10**6)
    monkeypatch.setattr(replay, "READ_SAMPLES", 2000)
    restore(backup, tmp_path)
    site, rng = Site(tmp_path, **SETTINGS), np.random.default_rng(seed)

    def begin_replays():
        site.engine._context.writer.do(
            lambda live, db, now_us: live.replay_some(db, now_us, live.replays.watches_of(None))
        )

    try:
        for batch in batches(rows, rng):
            site.send(batch)
            rng.choice([site.settle, begin_replays, site.restart, site.crash, list], p=[0.3, 0.3, 0.05, 0.1, 0.25])()
        site.settle()
        found = findings(site)
        for part, own in expected.items():
            assert found[part] == own, part
    finally:
        site.engine.close()
