"""From a click to a usable page, in Chromium, on a plant of 10,000 channels beside one of ten.

The large plant is the small one copied a thousand times inside its store, in the order in which live data is kept.
It takes about 3 GB.
"""

import shutil
import statistics
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
from playwright.sync_api import sync_playwright

from monitor.core.home import DATABASE_FILE
from monitor.core.times import SECOND_US
from monitor.engine.engine import Engine
from monitor.engine.settings import Settings
from monitor.sources.batch import BatchBuilder
from monitor.store.tiers import SORT_AT_ROWS
from testbed.server import START_US, Server

CHANNELS, SAMPLES, COPIES, PAST_ALARMS, ROUNDS = 10, 5000, 1000, 100, 5
CHART = ".st-key-watch-chart .scatterlayer .trace"
# What is timed, what is clicked, and what then has to be there.
CLICKS = (
    ("Channel", ".bw-fleet .name a", CHART),
    ("Alarms", "header a:has-text('Alarms')", ".bw-alarms tbody tr"),
    ("An alarm's evidence", ".bw-alarms .finding a", CHART),
    ("Alarm history", ".bw-tabs a:has-text('History')", ".st-key-alarm-history tbody tr"),
    ("Alarm load", ".bw-tabs a:has-text('Alarm load')", ".st-key-load-lists tbody tr"),
    ("Fleet", "header a:has-text('Fleet')", ".bw-fleet .name a"),
)


def build_small(home):
    values = np.random.default_rng(0).normal(size=(CHANNELS, SAMPLES))
    values[0, -1000:] += 3
    builder = BatchBuilder()
    for (channel, second), value in np.ndenumerate(values):
        builder.add(0, f"machine/sensor {channel}", START_US + second * SECOND_US, value)
    with Engine(home, Settings(assets={"learn": False})) as engine:
        engine.inflow.ingest(builder.build(), "benchmark", "history")


def copy_out(home):
    def moved(*columns):
        return ", ".join(f"{column} + {CHANNELS} * n AS {column}" for column in columns)

    def renamed(*columns):
        return ", ".join(f"replace({column}, 'machine', 'machine ' || n) AS {column}" for column in columns)

    changes = {
        "channels": f"{moved('id')}, {renamed('name')}",
        "watches": f"{moved('id', 'lead')}, {renamed('name', 'asset', 'config_json')}",
        "models": f"{moved('watch')}, {renamed('fitted_json')}",
        "watch_states": moved("watch"),
        "latest_scores": moved("watch"),
        "alarms": f"id + n AS id, {renamed('watch', 'asset', 'channel')}",
    }
    copies = f"range(1, {COPIES}) copies(n)"
    with duckdb.connect(home / DATABASE_FILE) as db:
        for table, change in changes.items():
            db.execute(f"INSERT INTO {table} SELECT t.* REPLACE ({change}) FROM {table} t, {copies} ORDER BY 1")
        db.execute(
            f"""INSERT INTO alarms SELECT a.* EXCLUDE (n, then_us) REPLACE (
                id + {COPIES} * n AS id, 'closed' AS state, then_us AS raised_us, then_us AS changed_us,
                then_us + {60 * SECOND_US} AS cleared_us)
            FROM (SELECT *, {START_US} - n * 20_000_000_000 - id * 20_000_000 AS then_us
                FROM alarms, range(1, {PAST_ALARMS}) past(n)) a"""
        )
        for series, owner, strands in (("samples", "channel", 1), ("scores", "watch", 3)):
            db.execute(f"CREATE OR REPLACE TEMP TABLE own AS FROM {series}")
            step_us = SORT_AT_ROWS // (CHANNELS * COPIES * strands) * SECOND_US
            for start_us in range(START_US, START_US + SAMPLES * SECOND_US, step_us):
                db.execute(
                    f"""INSERT INTO {series}_sorted SELECT own.* REPLACE ({moved(owner)}) FROM own, {copies}
                    WHERE time_us >= {start_us} AND time_us < {start_us + step_us} ORDER BY 1, 2, 3"""
                )
        # The original is the only one whose rows lie in one run, so it must not be the one that is opened.
        db.execute("UPDATE alarms SET state = 'acknowledged' WHERE id = 1")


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


def rows():
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small", Path(folder) / "large"
        build_small(small)
        copy_out(Path(shutil.copytree(small, large)))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            baseline, measured = time_clicks(small, browser), time_clicks(large, browser)
    for name, (first, *later) in measured.items():
        yield (
            f"Click to usable: {name}; 50 M samples, 10,000 channels, 100,000 alarms",
            f"median {statistics.median(later):.2f} s; the first after a start {first:.2f} s",
            f"ten channels: median {statistics.median(baseline[name][1:]):.2f} s",
        )
