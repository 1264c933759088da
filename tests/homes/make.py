"""Writes a small home of the present format, with every kind of thing in it: python -m tests.homes.make

Run it once for each new format. The files of released formats are never made again.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from monitor.engine.actor import LOCAL_USER, Actor
from monitor.engine.engine import Engine
from monitor.engine.services.asset_modelling import NO_MODEL
from monitor.engine.services.backup import write_backup
from monitor.sources.files import FileOptions, read_file
from monitor.store.alarms import AlarmFilter
from monitor.store.notices import NoticeFilter
from monitor.store.schema import FORMAT_VERSION
from monitor.watch.config import WatchConfig
from tests.engine.site import at, batch_of, span

FOLDER = Path(__file__).parent
STORED_ROWS, ALL_ROWS = 560, 700
PASSWORD = "a home of the first format"
OWNER = Actor("maker", "owner")
SETTINGS = 'timezone = "Europe/Berlin"\nlearn_samples = 400\n\n[detection]\nfalse_alarm_every = "30d"\n'
WATCHES = {
    "rig/pair": {"channels": ["rig/flow", "rig/load"]},
    "rig/paper": {"channels": ["rig/flow"], "method": "paper", "threshold": 30.0},
    "rig/heat given load": {
        "channels": ["rig/heat"],
        "covariates": ["rig/load"],
        "run_while": [{"channel": "rig/load", "operator": ">", "value": -9}],
    },
    "rig/vessel": {"channels": ["rig/temperature"], "inputs": ["rig/load"], "state_space": {}},
}


def rows(first, end):
    """Every measured channel is 8 noise sd too high from row 520 to 600."""
    noise = np.random.RandomState(1).normal(size=(4, ALL_ROWS))  # its stream is frozen, unlike a Generator's
    fault = 8.0 * (np.arange(ALL_ROWS) >= 520) * (np.arange(ALL_ROWS) < 600)
    load = noise[0]
    columns = {
        "rig/load": load,
        "rig/flow": noise[1] + fault,
        "rig/heat": 3 * load + noise[2] + fault,
        "rig/temperature": lfilter([0, 5], [1, -0.5], load) + noise[3] + fault,
    }
    return [(name, n, round(values[n], 3)) for n in range(first, end) for name, values in columns.items()]


def pump_rows(first, end):
    """An asset with an asset model, from format 3 on. Its heat is 8 noise sd too high from row 520 to 600."""
    noise = np.random.RandomState(2).normal(size=(4, ALL_ROWS))
    load = 20 * np.repeat(noise[0], 10)[:ALL_ROWS]
    fault = 8.0 * (np.arange(ALL_ROWS) >= 520) * (np.arange(ALL_ROWS) < 600)
    columns = {"pump/load": load + noise[1], "pump/flow": 2 * load + noise[2], "pump/heat": load + noise[3] + fault}
    return [(name, n, round(values[n], 3)) for n in range(first, end) for name, values in columns.items()]


def asset_contents(engine):
    incidents = engine.alarm_history.incidents()
    return {
        "versions": [[one.version, one.reason, one.recipe.roles] for one in engine.asset_models.versions("pump")],
        "incidents": [[one.id, one.suspect, one.raised_us, one.suppressed, one.alarms] for one in incidents],
        "notices": [[one.kind, one.start_us, one.text] for one in engine.asset_models.notices(NoticeFilter())],
    }


def add_corrections(engine, home):
    """An import, a limit, a withdrawn alarm, and samples that wait: one for its time and five for a replay."""
    values = np.random.RandomState(2).normal(size=500).round(3)
    (path := home / "spare.csv").write_text(
        "time,spare\n" + "".join(f"{at(n) // 10**6},{values[n]}\n" for n in range(400))
    )
    with read_file(path, FileOptions(timezone="UTC")) as reading:
        engine.import_file(reading, LOCAL_USER, label="spare.csv")
    engine.limits.set("spare", high=3.5, by=LOCAL_USER)
    engine.inflow.ingest(batch_of([("spare", n, 3.6) for n in (410, 420, 430)]), "test")
    engine.inflow.ingest(batch_of([("spare", n, values[n]) for n in range(400, 500) if n % 10]), "test")
    engine.replays.finish()
    engine.inflow.ingest(batch_of([("spare", n, 0.0) for n in (440, 450, 460, 470, 480, ALL_ROWS + 60)]), "test")


def correction_contents(engine):
    return {
        "imports": [[one.id, one.name, one.stored] for one in engine.imports.newest()],
        "limits": {name: one.high for name, one in engine.limits.of(["spare"]).items()},
        "withdrawn": [[one.id, one.kind] for one in engine.alarm_history.alarms(AlarmFilter(withdrawn=True))],
        "unjudged": engine.fleet.unjudged().samples,
    }


def all_contents(engine, version):
    """What a home of that format was given."""
    later = {"assets": (3, asset_contents), "corrections": (4, correction_contents)}
    return contents(engine) | {name: part(engine) for name, (since, part) in later.items() if version >= since}


def contents(engine):
    """What a user would miss."""
    watches = engine.fleet.watches()
    fields = ("id", "watch", "kind", "state", "raised_us", "changed_us", "bias", "acknowledged_by", "verdict", "model")
    everything = span(0, ALL_ROWS)
    return {
        "sums": {
            one.name: [one.samples, round(engine.charts.signal(one.name, everything)[0]["value"].sum(), 3)]
            for one in engine.fleet.channels()
        },
        "watches": {one.name: [one.state, one.model, one.priority, one.threshold] for one in watches},
        "scores": {one.name: sum(map(len, engine.charts.scores(one.name, everything).values())) for one in watches},
        "versions": {one.name: [model.reason for model in engine.models.versions(one.name)] for one in watches},
        "alarms": [[getattr(alarm, name) for name in fields] for alarm in engine.alarm_history.alarms()],
        "notes": [action.note for action in engine.alarm_history.evidence(1).actions],
    }


def make(home):
    (home / "biaswatch.toml").write_text(SETTINGS)
    with Engine(home, clock=lambda: at(ALL_ROWS)) as engine:
        engine.inflow.ingest(batch_of(rows(0, 1)), "test")
        engine.asset_models.activate("rig", NO_MODEL, LOCAL_USER)
        engine.inflow.ingest(batch_of(rows(1, 450) + pump_rows(0, 450)), "test")
        candidate = engine.asset_models.fit("pump", roles={"pump/load": "driver"}, by=LOCAL_USER)
        engine.asset_models.save(candidate, LOCAL_USER, "the load drives")
        for name, fields in WATCHES.items():
            engine.fleet.create(name, WatchConfig.parse(fields), LOCAL_USER, span(0, 399))
        config = engine.fleet.watch("rig/flow").config.changed(density="gce")
        engine.models.save(engine.models.fit("rig/flow", config, by=LOCAL_USER), LOCAL_USER, "a sparser density")
        engine.inflow.ingest(batch_of(rows(450, STORED_ROWS)), "test")
        engine.inflow.ingest(batch_of(pump_rows(450, STORED_ROWS)), "test")
        (incident,) = engine.alarm_history.incidents(AlarmFilter(asset="pump"))
        engine.alarm_actions.shelve_incident(incident.id, LOCAL_USER, "parts ordered", "1d")
        engine.alarm_actions.acknowledge([1], LOCAL_USER, "seen")
        engine.alarm_actions.judge(1, "real-fault", LOCAL_USER)
        engine.alarm_actions.shelve("rig/load", LOCAL_USER, "an input", "1d")
        engine.fleet.set_priority("rig/flow", "high", LOCAL_USER)
        add_corrections(engine, home)
        engine.accounts.add_user("ann", "operator", PASSWORD, OWNER)
        write_backup(home, engine.store_copy(LOCAL_USER), FOLDER / f"format-{FORMAT_VERSION}.zip")
        found = all_contents(engine, FORMAT_VERSION)
        (FOLDER / f"format-{FORMAT_VERSION}.json").write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(scratch))
