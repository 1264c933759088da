"""10,000 plain channels at 1 Hz finish learning together, on a real server with a browser open."""

import shutil
import tempfile
import time

from playwright.sync_api import sync_playwright

from benchmarks.scale.gateways import Gateways, connect, peak_memory_gib, post
from benchmarks.scale.large_homes import Plant
from testbed.server import Server

HISTORY_ROWS, LEARN = 960, 1000
LONGEST_S = 900


def rows():
    plant = Plant(10_000)
    with tempfile.TemporaryDirectory() as home, Server(home, **plant.variables()) as server, sync_playwright() as tool:
        with connect(server) as connection:
            for first in range(0, HISTORY_ROWS, 20):
                lines = [plant.lines(first + n, own) for n, own in enumerate(plant.values(first, first + 20))]
                assert post(connection, b"".join(lines)).status == 204
        tool.chromium.launch(executable_path=shutil.which("chromium")).new_page().goto(server.url)
        gateways = Gateways(server, plant, LEARN - HISTORY_ROWS + LONGEST_S, HISTORY_ROWS)
        storing = gateways.run(LEARN - HISTORY_ROWS - 1)
        start_s, runs = time.monotonic(), []
        while server.get("/api/v1/watches/counts")["learning"]:
            runs.append(gateways.run(10))
        yield (
            "10,000 channels finish learning together",
            f"all watched after {time.monotonic() - start_s:.0f} s; slowest answer "
            f"{max(max(run.answers_s) for run in runs):.2f} s; {sum(run.refused for run in runs)} refused; "
            f"peak memory {peak_memory_gib(server.process.pid):.2f} GiB",
            f"before any watch has a model: {storing}",
        )
