"""A real server fed 10,000 channels at 1 Hz over line protocol, with a browser open. Linux only, for its memory."""

import math
import re
import shutil
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
from playwright.sync_api import sync_playwright

from testbed.server import Server

CHANNELS = 10_000
LEARN = 1000
NAMES = [f"line{n // 100:02}/unit{n // 10 % 10}/sensor{n % 10}" for n in range(CHANNELS)]
GIVE_UP_S = 20  # a sender this far behind will not catch up
STEP = 1000  # so large that the delay is the server's, not the detector's


@dataclass(frozen=True)
class Run:
    answers_s: np.ndarray  # from when each request was due
    alarms_s: np.ndarray  # from when the sample that raised an alarm was due, until the API showed that alarm
    refused: int

    @property
    def kept_up(self):
        return not self.refused and np.percentile(self.answers_s, 99) < 2


class Gateway:
    """Each request has one sample of every channel, and steps on a few channels that have had none."""

    def __init__(self, server):
        self._server = server
        self._rng = np.random.default_rng(0)
        self._keys = [name.replace("/", ",unit=", 1).replace("/", " ") for name in NAMES]
        self._offsets = np.zeros(CHANNELS)
        self._steps = 0
        # Far enough back that data time, one second a request, never runs ahead of the clock.
        self._second = int(time.time()) - 30_000
        self._last_alarm = 0

    def body(self, seconds=1, steps=0):
        self._offsets[self._steps : self._steps + steps] = STEP
        self._steps += steps
        lines = []
        for _ in range(seconds):
            self._second += 1
            values = (self._rng.normal(size=CHANNELS) + self._offsets).round(3).tolist()
            lines += [f"{key}={value} {self._second}" for key, value in zip(self._keys, values, strict=True)]
        return "\n".join(lines).encode()

    def post(self, body):
        return self._server.http.post("/api/v2/write?precision=s", content=body)

    def run(self, seconds, rate=1, steps=0, until=lambda: False):
        """`rate` requests a second, each sent when the one before has been answered, as a gateway does."""
        due_at, answers_s, alarms_s, refused = {}, [], [], 0
        done = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            watcher = pool.submit(self._watch_alarms, due_at, alarms_s, done) if steps else None
            start = time.monotonic() + 0.2
            try:
                for number in range(int(seconds * rate)):
                    body = self.body(steps=steps)
                    due_at[self._second] = due = start + number / rate
                    time.sleep(max(due - time.monotonic(), 0))
                    refused += not self.post(body).is_success
                    answers_s.append(time.monotonic() - due)
                    if answers_s[-1] > GIVE_UP_S or (number % 5 == 0 and until()):
                        break
            finally:
                done.set()
            if watcher:
                watcher.result()
        return Run(np.array(answers_s), np.array(alarms_s), refused)

    def _watch_alarms(self, due_at, alarms_s, done):
        with httpx.Client(base_url=self._server.url, trust_env=False, timeout=60) as http:
            while not done.wait(0.1):
                for alarm in http.get("/api/v1/alarms", params={"offset": self._last_alarm}).json():
                    self._last_alarm += 1
                    second = int(np.datetime64(alarm["raised_at"].removesuffix("Z"), "s").astype(int))
                    if second in due_at:
                        alarms_s.append(time.monotonic() - due_at[second])


def peak_memory_gib(pid):
    """Of a process and its children."""
    own_kb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
    return own_kb / 2**20 + sum(map(peak_memory_gib, children))


def _answers(run):
    answers = f"median answer {np.median(run.answers_s):.2f} s, slowest {run.answers_s.max():.2f} s"
    if run.answers_s[-1] > GIVE_UP_S:
        return f"FELL BEHIND and stopped after {len(run.answers_s)} requests; {answers}"
    return answers


def rows(minutes=10):
    plain = {"BIASWATCH_ASSETS__LEARN": "false"}
    with tempfile.TemporaryDirectory() as home, Server(home, **plain) as server, sync_playwright() as playwright:
        gateway = Gateway(server)
        for _ in range((LEARN - 40) // 20):
            gateway.post(gateway.body(seconds=20)).raise_for_status()
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(server.url)
        baseline = f"storing only, before any watch has a model: {_answers(gateway.run(39))}"

        def all_watched():
            return not server.get("/api/v1/watches/counts")["learning"]

        start = time.monotonic()
        learning = gateway.run(900, until=all_watched)
        while not all_watched():  # the sender may have given up first
            gateway.run(1)
            time.sleep(5)
        measured = f"all watched after {time.monotonic() - start:.0f} s; {_answers(learning)}"
        yield "10,000 channels finish learning together", f"{measured}; {learning.refused} refused", baseline

        live = gateway.run(60 * minutes, steps=1)
        delay = f"sample to alarm {np.percentile(live.alarms_s, 99):.2f} s at p99 of {len(live.alarms_s)} alarms"
        memory = f"peak memory {peak_memory_gib(server.process.pid):.2f} GiB, learning included"
        yield f"Live, 10,000 channels at 1 Hz, {minutes} minutes", f"{_answers(live)}; {delay}; {memory}", baseline

        if not live.kept_up:
            return
        held = 1
        while gateway.run(20, rate=(tried := max(held + 1, math.floor(held * 1.3)))).kept_up:
            held = tried
        measured = f"keeps up with {held * CHANNELS:,} samples/s, not with {tried * CHANNELS:,}"
        yield "The same channels, faster, 20 s at each rate (p99 answer under 2 s)", measured, ""
