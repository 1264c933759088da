"""A real server that gets a day's backlog of 100 channels at 1 Hz while 1,000 others are live.

The backlog is older than its channels' latest samples, so all of it goes through replays. Then a new watch catches up
on 500,000 rows. Run: python -m benchmarks.scale.backlog [HOURS]
"""

import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from testbed.server import Server

LIVE, BUFFERED = 1000, 100
LEARN = 1000
REQUEST_S = 1000  # of the backlog, which makes 100,000 samples
HISTORY = 500_000
STEP = 10


def _lines(name, first_s, values):
    """A line for each machine of ten channels and each row."""
    fields = ",".join(f"s{n}=%.3f" for n in range(10))
    return "\n".join(
        f"{name}{machine} {fields % tuple(own)} {second}"
        for second, row in enumerate(values.reshape(len(values), -1, 10).tolist(), first_s)
        for machine, own in enumerate(row)
    ).encode()


class _Site:
    def __init__(self, server, hours):
        self.server, self.rng, self.seconds = server, np.random.default_rng(0), int(hours * 3600)
        self.live_s = self.end_s = int(time.time()) - 20_000
        self.gap_s = self.end_s - self.seconds

    def post(self, body, http=None):
        (http or self.server.http).post("/api/v2/write?precision=s", content=body, timeout=600).raise_for_status()

    def learn(self):
        for first in range(-LEARN - 100, 0, 100):
            self.post(_lines("live", self.end_s + first, self.rng.normal(size=(100, LIVE))))
            self.post(_lines("far", self.gap_s + first, self.rng.normal(size=(100, BUFFERED))))
        while self.server.get("/api/v1/watches/counts")["learning"]:
            time.sleep(1)
        self.post(_lines("far", self.end_s, self.rng.normal(size=(20, BUFFERED))))

    def backlog(self):
        """One channel of each machine has a fault for ten minutes."""
        values = self.rng.normal(size=(self.seconds, BUFFERED))
        values[self.seconds // 2 : self.seconds // 2 + 600, ::10] += STEP
        starts = range(0, self.seconds, REQUEST_S)
        return [_lines("far", self.gap_s + first, values[first : first + REQUEST_S]) for first in starts]

    def answers_during(self, work):
        """The time from when each live request was due until its answer, and how long the work took."""
        done, answers_s = threading.Event(), []

        def send_live():
            with httpx.Client(base_url=self.server.url, trust_env=False) as http:
                due = time.monotonic()
                while not done.is_set():
                    body = _lines("live", self.live_s, self.rng.normal(size=(1, LIVE)))
                    self.live_s, due = self.live_s + 1, due + 1
                    time.sleep(max(due - time.monotonic(), 0))
                    self.post(body, http)
                    answers_s.append(time.monotonic() - due)

        with ThreadPoolExecutor(1) as pool:
            sender, start = pool.submit(send_live), time.monotonic()
            try:
                work()
            finally:
                took_s = time.monotonic() - start
                done.set()
            sender.result()
        p99, slowest = np.percentile(answers_s, 99), max(answers_s)
        return f"{len(answers_s)} live answers, {p99:.2f} s at p99, slowest {slowest:.2f} s", took_s

    def wait_until_judged(self):
        while (left := self.server.get("/api/v1/status")["unjudged"])["samples"]["waiting"] or left["watches"]["again"]:
            time.sleep(1)

    def late_faults(self):
        alarms = self.server.get("/api/v1/alarms", limit=1000)
        return len({one["channel"] for one in alarms if one["found_late"] and (one["bias"] or 0) > STEP / 2})


def _backlog_row(hours, assets):
    with tempfile.TemporaryDirectory() as home, Server(home, BIASWATCH_ASSETS__LEARN=str(assets)) as server:
        site = _Site(server, hours)
        site.learn()
        bodies = site.backlog()
        baseline, _ = site.answers_during(lambda: time.sleep(20))

        def send():
            for body in bodies:
                site.post(body)
            site.wait_until_judged()

        answers, took_s = site.answers_during(send)
        judged = f"all judged after {took_s:.0f} s, {site.late_faults()} of {BUFFERED // 10} faults found"
        what = f"A backlog of {hours:g} h of 100 channels, 1,000 others live, {'with' if assets else 'no'} asset models"
        yield what, f"{judged}; {answers}", f"no backlog: {baseline}"
        if not assets:
            yield from _history_rows(site, baseline)


def _history_rows(site, baseline):
    for first in range(0, HISTORY, 10_000):
        site.post(_lines("old", site.end_s - HISTORY + first, site.rng.normal(size=(10_000, 10))))
    for kind, channels in (("plain watch", ["old0/s0"]), ("group", ["old0/s1", "old0/s2"])):
        asked = {"watch": kind, "settings": {"channels": channels}}
        answers, took_s = site.answers_during(
            lambda asked=asked: site.server.http.post("/api/v1/watches", json=asked, timeout=600).raise_for_status()
        )
        yield f"A new {kind} catches up on 500,000 rows", f"done in {took_s:.0f} s; {answers}", f"idle: {baseline}"


def rows(hours=24.0):
    for assets in (False, True):
        yield from _backlog_row(hours, assets)


if __name__ == "__main__":
    for row in rows(*map(float, sys.argv[1:])):
        print(" | ".join(row), flush=True)
