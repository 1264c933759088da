"""From a click to a usable page, in Chromium, on a plant of 1,000 pumps beside one of ten.

Each pump has ten channels, an asset model and a limit, and one in ten has a bearing that wears. The large plant is the
small one copied inside its store, in the order in which live data is kept. It takes about 3 GB.
For another size, run: python -m benchmarks.scale.pages COPIES
"""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from monitor.core.home import DATABASE_FILE
from monitor.core.times import SECOND_US
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.sources.files import FileOptions, read_file
from monitor.store.tiers import SORT_AT_ROWS
from testbed.pumps import CHANNELS, pump
from testbed.server import START_US, Server

PUMPS, SAMPLES, NOMINAL, PAST_ALARMS, ROUNDS = 10, 5000, 1000, 100, 4
CHART = ".st-key-watch-chart .scatterlayer .trace"
SENSORS = ".st-key-machine-chart .scatterlayer .trace"
# What is timed, what is clicked, and what then has to be there.
CLICKS = (
    ("Asset", ".bw-machines .name a", f"body:has(.bw-sensors) {SENSORS}"),
    ("Channel", ".bw-sensors a[data-page=channel]", CHART),
    ("Incident", "header a:has-text('Incident')", f"body:has(.bw-seen li):has(.bw-sensors) {SENSORS}"),
    ("Alarms", "header a:has-text('Alarms')", ".st-key-active-alarms tbody tr"),
    ("An alarm's evidence", ".bw-alarms .finding a", CHART),
    ("Alarm history", ".bw-tabs a:has-text('History')", ".st-key-alarm-history tbody tr"),
    ("Alarm load", ".bw-tabs a:has-text('Alarm load')", ".st-key-load-lists tbody tr"),
    ("Fleet", "header a:has-text('Fleet')", ".bw-machines .bw-trend"),
)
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
    **{table: ({"watch": "watch"}, ()) for table in ("watch_states", "latest_scores", "model_spans")},
}
COUNTED = {
    "channel": "channels",
    "watch": "(SELECT id FROM watches UNION ALL SELECT id FROM assets)",
    "limit": "limits",
    "alarm": "alarms",
    "incident": "incidents",
}


def build_small(home):
    times = pd.to_datetime(START_US + np.arange(SAMPLES) * SECOND_US, unit="us").rename("time")
    with Engine(home) as engine:
        for number in range(PUMPS):
            frame, asset = pump(SAMPLES, number, len(CHANNELS)).set_axis(times), f"pump {number}"
            if not number:
                frame["bearing"] += np.clip(np.arange(SAMPLES) - SAMPLES + 1500, 0, None) / 400
            frame.to_csv(path := home / "pump.csv")
            with read_file(path, FileOptions(timezone="UTC", asset=asset)) as reading:
                engine.import_file(reading, LOCAL_USER, NOMINAL)
            engine.limits.set(f"{asset}/bearing", high=55, by=LOCAL_USER)


def copy_out(db, copies):
    step = {kind: db.sql(f"SELECT max(id) + 1 FROM {table}").fetchall()[0][0] for kind, table in COUNTED.items()}
    for table, (ids, names) in COPIED.items():
        moved = [f"t.{column} + {step[kind]} * n AS {column}" for column, kind in ids.items()]
        renamed = [f"replace(t.{column}, 'pump ', 'pump ' || n || '-') AS {column}" for column in names]
        db.execute(
            f"""INSERT INTO {table} SELECT t.* REPLACE ({", ".join(moved + renamed)})
            FROM {table} t, range(1, {copies}) copies(n) ORDER BY 1"""
        )
    for series, owner, strands in (("samples", "channel", 1), ("scores", "watch", 3), ("expectations", "watch", 1)):
        db.execute(f"CREATE OR REPLACE TEMP TABLE own AS FROM {series} ORDER BY time_us")
        db.execute(f"DELETE FROM {series}_new; DELETE FROM {series}_sorted")
        step_us = SORT_AT_ROWS // (PUMPS * len(CHANNELS) * copies * strands) * SECOND_US
        for start_us in range(START_US, START_US + SAMPLES * SECOND_US, step_us):
            db.execute(
                f"""INSERT INTO {series}_sorted SELECT own.* REPLACE ({owner} + {step[owner]} * n AS {owner})
                FROM own, range({copies}) copies(n)
                WHERE time_us >= {start_us} AND time_us < {start_us + step_us} ORDER BY 1, 2, 3"""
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


def time_clicks(home, browser):
    seconds = {name: [] for name, _, _ in CLICKS}
    with Server(home) as server:
        page = browser.new_page(viewport={"width": 1366, "height": 900})
        page.set_default_timeout(120_000)
        page.goto(server.url)
        for turn in range(1 + ROUNDS):
            for name, clicked, awaited in CLICKS:
                page.locator(clicked).first.wait_for()
                # Another watch each time, where there is one, so that nothing is drawn from memory.
                target = page.locator(clicked).nth(min(turn, page.locator(clicked).count() - 1))
                target.hover()
                page.wait_for_selector("[data-test-script-state=notRunning]")
                started = time.perf_counter()
                target.dispatch_event("click")
                page.wait_for_function("awaited => document.querySelector(awaited)", arg=awaited)
                seconds[name].append(time.perf_counter() - started)
        page.close()
    return seconds


def rows(copies=100):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small", Path(folder) / "large"
        build_small(small)
        shutil.copytree(small, large)
        with duckdb.connect(small / DATABASE_FILE) as db:
            add_past(db)
        with duckdb.connect(large / DATABASE_FILE) as db:
            copy_out(db, copies)
            add_past(db)
            sizes = [
                db.sql(f"SELECT count(*) FROM {one}").fetchall()[0][0] for one in ("samples", "channels", "alarms")
            ]
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            baseline, measured = time_clicks(small, browser), time_clicks(large, browser)
    plant = f"{sizes[0] / 1e6:g} M samples, {sizes[1]:,} channels in {PUMPS * copies:,} assets, {sizes[2]:,} alarms"
    for name, (first, *later) in measured.items():
        yield (
            f"Click to usable: {name}; {plant}",
            f"median {statistics.median(later):.2f} s; the first after a start {first:.2f} s",
            f"ten assets: median {statistics.median(baseline[name][1:]):.2f} s",
        )


if __name__ == "__main__":
    for row in rows(int(sys.argv[1])):
        print(*row, sep=" | ")
