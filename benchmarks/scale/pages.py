"""From a click or a zoom to a usable page, in Chromium, on the plants of large_plant.py. They take about 2 GB.

For another size, run: python -m benchmarks.scale.pages COPIES
"""

import shutil
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import sync_playwright

from benchmarks.scale.large_plant import LONG_ASSET, LONG_PLAIN, build
from monitor.core.times import SECOND_US, iso
from testbed.server import START_US, Server

ROUNDS = 4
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
# Samples in a zoom. The widest is about the most for which a page has the detectors' output made again.
WIDTHS = (300, 3000, 30_000)
APART = 50_000  # samples between the starts of two zooms, so that none finds what another has had made
LONG_CHANNEL = f"{LONG_ASSET}/bearing"
# What is zoomed into, the page, the channel, and the line of detector output that must come back whole.
ZOOMED = (
    ("Channel page, a plain watch", "channel", LONG_PLAIN, "change-time"),
    ("Channel page, an asset's channel", "channel", LONG_CHANNEL, "change-time"),
    ("Asset page", "asset", LONG_CHANNEL, "Expected"),
)
# As a drag does it, which could not pick 300 samples of half a million. Gives how many points that line then has.
ZOOM = """async (plot, [from, to, line]) => {
    const before = plot.data;
    await Plotly.relayout(plot, { "xaxis.range[0]": from, "xaxis.range[1]": to });
    const points = () => plot.data.find((trace) => trace.name === line).x;
    while (plot.data === before || points()[0] < from || points().at(-1) > to) await new Promise(requestAnimationFrame);
    return points().length;
}"""


@contextmanager
def timed(seconds):
    started = time.perf_counter()
    yield
    seconds.append(time.perf_counter() - started)


@contextmanager
def opened(home, browser):
    """A server that has just started, and a tab that has nothing in its cache."""
    with Server(home) as server, browser.new_context(viewport={"width": 1366, "height": 900}) as context:
        context.set_default_timeout(120_000)
        yield server, context.new_page()


def wait_for_rest(page):
    page.wait_for_selector("[data-test-script-state=notRunning]")


def time_clicks(server, page):
    seconds = {name: [] for name, _, _ in CLICKS}
    page.goto(server.url)
    for turn in range(1 + ROUNDS):
        for name, clicked, awaited in CLICKS:
            page.locator(clicked).first.wait_for()
            # Another machine each time, where there is one, so that nothing is drawn from memory.
            target = page.locator(clicked).nth(min(turn, page.locator(clicked).count() - 1))
            target.hover()
            wait_for_rest(page)
            with timed(seconds[name]):
                target.dispatch_event("click")
                page.wait_for_function("awaited => document.querySelector(awaited)", arg=awaited)
    return seconds


def stretches(turn):
    """Each width with its first and last time, in a part of the history that no other turn looks at."""
    for place, width in enumerate(WIDTHS, turn * len(WIDTHS)):
        first_us = START_US + (place * APART + APART // 10) * SECOND_US
        yield width, first_us, first_us + (width - 1) * SECOND_US


def judged_times(server, channel, width, first_us, last_us):
    """Of the samples that must have a score. One that repeats the last value may be frozen, and have none."""
    asked = {"channel": channel, "start": iso(first_us - SECOND_US), "end": iso(last_us), "points": width + 1}
    good = server.get("/api/v1/series/signal", **asked)["good"]
    assert len(good["time"]) == width + 1
    return {at for at, (last, value) in zip(good["time"][1:], pairwise(good["value"]), strict=True) if value != last}


def time_page_zooms(server, page, turn, name, channel, line):
    query = {"channel": channel} if name == "channel" else {"asset": LONG_ASSET, "sensor": channel}
    seconds, chart = [], page.locator(".st-key-watch-chart, .st-key-machine-chart").locator(".bw-chart")
    page.goto(f"{server.url}/{name}?{urlencode(query)}")
    chart.locator(".trace").first.wait_for(state="attached")
    for width, *ends_us in stretches(turn):
        wait_for_rest(page)
        with timed(seconds):
            points = chart.evaluate(ZOOM, [*(iso(end_us)[:19] for end_us in ends_us), line])
        if width == WIDTHS[0]:  # a wider one is thinned
            assert points >= len(judged_times(server, channel, width, *ends_us)), (name, channel, points)
    return seconds


def time_route_zooms(server, watch, turn):
    seconds = []
    for width, first_us, last_us in stretches(turn):
        asked = {"watch": watch, "start": iso(first_us), "end": iso(last_us)}
        with timed(seconds):
            server.get("/api/v1/series/scores", **asked)
        whole = server.get("/api/v1/series/scores", **asked, points=width)
        judged = judged_times(server, watch, width, first_us, last_us)
        assert [judged <= set(own["time"]) for own in whole.values()] == [True] * 3, (watch, width)
    return seconds


def time_zooms(server, page):
    seconds = {what: time_page_zooms(server, page, turn, *how) for turn, (what, *how) in enumerate(ZOOMED)}
    page.close()
    return seconds | {
        "GET /api/v1/series/scores, a plain watch": time_route_zooms(server, LONG_PLAIN, 1),
        "GET /api/v1/series/scores, an asset's channel": time_route_zooms(server, LONG_CHANNEL, 0),
    }


def rows(copies=100):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small", Path(folder) / "large"
        plant = build(small, large, copies)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            with opened(small, browser) as started:
                baseline = time_clicks(*started)
            with opened(large, browser) as started:
                clicks, zooms = time_clicks(*started), time_zooms(*started)
    first, small_first = clicks["Asset"][0], baseline["Asset"][0]
    yield f"The first chart after a start; {plant}", f"{first:.2f} s", f"ten assets: {small_first:.2f} s"
    for name, (first, *later) in clicks.items():
        yield (
            f"Click to usable: {name}",
            f"median {statistics.median(later):.2f} s; its first time {first:.2f} s",
            f"ten assets: median {statistics.median(baseline[name][1:]):.2f} s",
        )
    for name, seconds in zooms.items():
        each = (f"{width:,} samples {own:.2f} s" for width, own in zip(WIDTHS, seconds, strict=True))
        yield f"Zoom into old output: {name}", "; ".join(each), ""


if __name__ == "__main__":
    for row in rows(int(sys.argv[1])):
        print(*row, sep=" | ")
