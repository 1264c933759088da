"""The homes on which the pages are timed: a plant of ten pumps, and a large one of 1,000.

Each pump has ten channels, an asset model and a limit, and one in ten has a bearing that wears. The large plant is the
small one copied inside its store, in the order in which live data is kept. It also has a fan and a plain watch with a
long history each.
"""

import shutil

import duckdb
import numpy as np
import pandas as pd

from benchmarks.scale.large_homes import renumbered_stretches
from monitor.core.home import DATABASE_FILE
from monitor.core.times import SECOND_US
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.sources.files import FileOptions, read_file
from monitor.store.checkpoints import Progress
from monitor.store.tiers import SORT_AT_ROWS
from testbed.pumps import CHANNELS, pump
from testbed.server import START_US

PUMPS, SAMPLES, NOMINAL, PAST_ALARMS = 10, 5000, 1000, 100
LONG_ASSET, LONG_PLAIN, LONG_SAMPLES = "fan", "tank level", 520_000
# For each table: its columns of ids, each with the kind of thing that it counts; and its columns that hold names.
COPIED = {
    "channels": ({"id": "channel"}, ("name",)),
    "watches": ({"id": "watch", "lead": "channel"}, ("name", "asset", "config_json")),
    "assets": ({"id": "watch"}, ("name",)),
    "models": ({"watch": "watch"}, ("fitted_json", "part_json")),
    "asset_models": ({"asset": "watch"}, ("about_json", "fitted_json")),
    "nominal_samples": ({"watch": "watch", "channel": "channel"}, ()),
    "notices": ({"asset": "watch"}, ("channel",)),
    "limits": ({"id": "limit", "channel": "channel"}, ()),
    "limit_states": ({"id": "limit"}, ()),
    "alarms": ({"id": "alarm", "incident": "incident", "model_incident": "incident"}, ("watch", "asset", "channel")),
    "incidents": ({"id": "incident", "first_alarm": "alarm"}, ("asset", "view_json")),
    "segments": ({"watch": "watch", "checkpoint": "checkpoint"}, ()),
    **{table: ({"watch": "watch"}, ()) for table in ("watch_states", "latest_scores", "model_spans", "scored")},
}
COUNTED = {
    "channel": "channels",
    "watch": "(SELECT id FROM watches UNION ALL SELECT id FROM assets)",
    "limit": "limits",
    "alarm": "alarms",
    "incident": "incidents",
}


def count(db, table):
    return db.sql(f"SELECT count(*) FROM {table}").fetchall()[0][0]


def add_file(engine, home, frame, asset=""):
    times = pd.to_datetime(START_US + np.arange(len(frame)) * SECOND_US, unit="us")
    frame.assign(time=times)[["time", *frame]].to_parquet(path := home / "log.parquet")
    with read_file(path, FileOptions(timezone="UTC", asset=asset)) as reading:
        engine.import_file(reading, LOCAL_USER, NOMINAL)


def build_small(home):
    with Engine(home) as engine:
        for number in range(PUMPS):
            frame, asset = pump(SAMPLES, number, len(CHANNELS)), f"pump {number}"
            if not number:
                frame["bearing"] += np.clip(np.arange(SAMPLES) - SAMPLES + 1500, 0, None) / 400
            add_file(engine, home, frame, asset)
            engine.limits.set(f"{asset}/bearing", high=55, by=LOCAL_USER)


def copy_out(db, copies):
    step = {kind: db.sql(f"SELECT max(id) + 1 FROM {table}").fetchall()[0][0] for kind, table in COUNTED.items()}
    # Downward, since the ids above are given out as the clock runs.
    step["checkpoint"] = db.sql("SELECT min(id) - max(id) - 1 FROM checkpoints").fetchall()[0][0]
    db.create_function("renumbered", renumbered_stretches, ["BLOB", "BIGINT"], "BLOB")
    copy_checkpoints(db, copies, step)
    for table, (ids, names) in COPIED.items():
        moved = [f"t.{column} + {step[kind]} * n AS {column}" for column, kind in ids.items()]
        if table == "watch_states":
            moved.append(f"renumbered(open_stretches, {step['watch']} * n) AS open_stretches")
        renamed = [f"replace(t.{column}, 'pump ', 'pump ' || n || '-') AS {column}" for column in names]
        db.execute(
            f"""INSERT INTO {table} SELECT t.* REPLACE ({", ".join(moved + renamed)})
            FROM {table} t, range(1, {copies}) copies(n) ORDER BY 1"""
        )
    for series, owner in (("samples", "channel"), ("scores", "watch"), ("expectations", "watch")):
        db.execute(f"CREATE OR REPLACE TEMP TABLE own AS FROM {series} ORDER BY time_us")
        db.execute(f"DELETE FROM {series}_new; DELETE FROM {series}_sorted")
        step_us = SAMPLES * SORT_AT_ROWS // (count(db, "own") * copies) * SECOND_US
        for start_us in range(START_US, START_US + SAMPLES * SECOND_US, step_us):
            db.execute(
                f"""INSERT INTO {series}_sorted SELECT own.* REPLACE ({owner} + {step[owner]} * n AS {owner})
                FROM own, range({copies}) copies(n)
                WHERE time_us >= {start_us} AND time_us < {start_us + step_us} ORDER BY 1, 2, 3"""
            )


def copy_checkpoints(db, copies, step):
    moved = []
    for key, text in db.sql("SELECT id, progress_json FROM checkpoints WHERE piece = 0").fetchall():
        progress = Progress.model_validate_json(text)
        for n in range(1, copies):
            cursors = {channel + step["channel"] * n: time_us for channel, time_us in progress.cursors.items()}
            pauses = {watch + step["watch"] * n: why for watch, why in progress.pauses.items()}
            moved.append((key, n, Progress(cursors=cursors, pauses=pauses).model_dump_json()))
    db.register("moved", pd.DataFrame(moved, columns=["id", "n", "progress"]))
    db.execute(
        f"""INSERT INTO checkpoints SELECT t.* REPLACE (t.id + {step["checkpoint"]} * n AS id,
            watch + {step["watch"]} * n AS watch, if(piece = 0, progress, NULL) AS progress_json)
        FROM checkpoints t JOIN moved USING (id) ORDER BY 1, piece"""
    )


def add_past(db):
    """Each pump gets a history of closed alarms like the first one, and each of those an incident."""
    db.execute(
        f"""CREATE TEMP TABLE past AS SELECT a.* REPLACE (
            number AS id, number AS incident, NULL AS model_incident, 'closed' AS state, name AS asset,
            replace(watch, asset, name) AS watch, replace(channel, asset, name) AS channel,
            then_us AS raised_us, then_us AS changed_us, then_us + {60 * SECOND_US} AS cleared_us)
        FROM (FROM alarms ORDER BY id LIMIT 1) a, (
            SELECT name, 1_000_000 + row_number() OVER () AS number,
                {START_US} - n * 20_000_000_000 - id::BIGINT * 1_000_000 AS then_us
            FROM assets, range(1, {PAST_ALARMS} + 1) past(n)
        );
        INSERT INTO alarms FROM past;
        INSERT INTO incidents BY NAME SELECT id, asset, 'alarms' AS origin, id AS first_alarm FROM past"""
    )


def build(small, large, copies):
    """Returns the large plant's size in words."""
    build_small(small)
    shutil.copytree(small, large)
    with duckdb.connect(small / DATABASE_FILE) as db:
        add_past(db)
    with duckdb.connect(large / DATABASE_FILE) as db:
        copy_out(db, copies)
        add_past(db)
    with Engine(large) as engine:
        add_file(engine, large, pump(LONG_SAMPLES, PUMPS, len(CHANNELS)), LONG_ASSET)
        add_file(engine, large, pd.DataFrame({LONG_PLAIN: np.random.default_rng(0).normal(size=LONG_SAMPLES).round(3)}))
    with duckdb.connect(large / DATABASE_FILE) as db:
        samples, channels, assets, alarms = (count(db, one) for one in ("samples", "channels", "assets", "alarms"))
    return f"{samples / 1e6:.0f} M samples, {channels:,} channels in {assets:,} assets, {alarms:,} alarms"
