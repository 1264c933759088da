"""A simulated year, replayed with retention on and a browser open.

Run: python -m benchmarks.unattended.soak [MINUTES]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from testbed.plant import Plant
from testbed.server import Server

DAYS = 365
SETTINGS = """
stale_after = "1d"
[retention]
samples = "30d"
scores = "7d"
rollups = "120d"
rollup_period = "1h"
"""
BATCHES_A_DAY = 4


def gauges(server):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return {sample.name: sample.value for family in families for sample in family.samples}


def soak(home, minutes):
    start_us = (int(time.time()) - (DAYS + 1) * 86400) * 10**6
    # 24 channels with a sample a minute, and a fault on each every two months.
    plant = Plant(24, 1440 // BATCHES_A_DAY, fault_every=60 * 1440, period_s=60, start_us=start_us)
    (home / "biaswatch.toml").write_text(SETTINGS)
    with Server(home) as server, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        print("| Days replayed | Minute | Samples held | Alarms | Memory, MB | Store, MB |\n|---|---|---|---|---|---|")
        started, readings = time.monotonic(), []
        for day in range(1, DAYS + 1):
            for part in range(BATCHES_A_DAY):
                plant.send(server, (day - 1) * BATCHES_A_DAY + part).raise_for_status()
            if day % 10 == 1:
                page.goto(server.url + ("/", "/channel", "/alarms")[day // 10 % 3])
            page.wait_for_timeout(max(started + minutes * 60 * day / DAYS - time.monotonic(), 0) * 1000)
            readings.append(now := gauges(server))
            if day % 30 == 0 or day == DAYS:
                # The highest daily reading of the month.
                memory, store = (
                    max(one[name] for one in readings[-30:]) / 1e6
                    for name in ("process_resident_memory_bytes", "biaswatch_store_bytes")
                )
                held, alarms = now["biaswatch_store_samples"], now["biaswatch_alarms_total"]
                minute = (time.monotonic() - started) / 60
                print(f"| {day} | {minute:.1f} | {held:,.0f} | {alarms:.0f} | {memory:.0f} | {store:.0f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        soak(Path(folder), float(sys.argv[1]) if sys.argv[1:] else 20)
