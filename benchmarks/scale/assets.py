"""A real server fed 1,000 assets of ten channels at 1 Hz, beside one fed as many plain watches. Linux only.

A few models are fitted and copied. For another size, run: python -m benchmarks.scale.assets ASSETS MINUTES
"""

import itertools
import os
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np

from benchmarks.scale.live import GIVE_UP_S, peak_memory_gib
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.store import models
from monitor.store.models import ModelVersion
from monitor.watch.asset.fit.fitting import fit_model
from monitor.watch.config import DetectionSettings, WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.selection import Selection
from testbed.pumps import CHANNELS, pump
from testbed.server import Server

KINDS, NOMINAL = 5, 2000  # models that are fitted, and the rows of each
SETTLING_S = 20  # fed first, and not measured
STEP = 1000  # so large that the delay is the server's, not the detector's
FAULTY = CHANNELS.index("bearing")


@dataclass(frozen=True)
class Run:
    answers_s: np.ndarray  # from when each request was due
    incidents_s: np.ndarray  # from when the sample that raised an incident was due, until the API showed that
    faults: int
    cpu_share: float  # of one core
    memory_gib: float

    def __str__(self):
        behind = "FELL BEHIND; " * bool(self.answers_s.max() > GIVE_UP_S)
        return (
            f"{behind}sample to incident {np.percentile(self.incidents_s, 99):.2f} s at p99, {len(self.incidents_s)} "
            f"incidents for {self.faults} faults; median answer {np.median(self.answers_s):.2f} s, slowest "
            f"{self.answers_s.max():.2f} s; peak memory {self.memory_gib:.2f} GiB; CPU {self.cpu_share:.0%} of a core"
        )


def names_of(asset):
    return [f"pump{asset:04}/{name}" for name in CHANNELS]


def readings_of(values, first_s):
    time_us = (first_s + np.arange(NOMINAL)) * SECOND_US
    return [Readings(time_us, column.copy(), np.ones(NOMINAL, np.bool_)) for column in values[:NOMINAL].T]


def load_asset_models(engine, count, data, first_s):
    nominal = Selection.between(first_s * SECOND_US, (first_s + NOMINAL - 1) * SECOND_US)
    given = [dict(zip(CHANNELS, readings_of(values, first_s), strict=True)) for values in data]
    fits = [fit_model(readings, DetectionSettings(), "UTC", {}, {}, str) for readings in given]
    for asset in range(count):
        fitted, names = fits[asset % KINDS], names_of(asset)
        channels = [one.model_copy(update={"name": name}) for one, name in zip(fitted.channels, names, strict=True)]
        copy = fitted.model_copy(update={"channels": tuple(channels)})
        engine.asset_models.load(names[0].partition("/")[0], copy, nominal, LOCAL_USER)


def load_plain_models(engine, count, data, first_s):
    end_us = (first_s + NOMINAL - 1) * SECOND_US
    fits = [fit_watch(WatchConfig(channels=("x",)), {"x": readings_of(values, first_s)[0]}) for values in data]

    def command(live, db, now_us):
        live.add_channels(names := [name for asset in range(count) for name in names_of(asset)])
        origin = (now_us, "", "", Selection.between(first_s * SECOND_US, end_us), end_us)
        copies = [
            fits[n % KINDS].model_copy(update={"config": WatchConfig(channels=(name,))}) for n, name in enumerate(names)
        ]
        versions = [ModelVersion(live.watches.ids[one.config.channels[0]], 1, *origin, one) for one in copies]
        models.add_models(db, [(version, {}) for version in versions])
        live.watches.start(db, versions, now_us)

    engine._context.write(command)


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def watch_incidents(url, due_at, delays_s, done):
    seen = set()
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        while not done.wait(0.1):
            for incident in http.get("/api/v1/incidents", params={"order": "newest", "limit": 10}).json():
                second = int(np.datetime64(incident["raised_at"].removesuffix("Z"), "s").astype(int))
                if incident["id"] not in seen and second in due_at:
                    seen.add(incident["id"])
                    delays_s.append(time.monotonic() - due_at[second])


def feed(server, count, seconds, data, first_s):
    """One request a second, with each asset at another point of its duty.

    CPU is measured in the first half, in which nobody asks for anything. In the second, one more asset gets a fault
    each second, and the incidents are polled.
    """
    keys = [name.replace("/", " ") for asset in range(count) for name in names_of(asset)]
    assets, offsets, rows = np.arange(count), np.zeros((count, len(CHANNELS))), itertools.count(NOMINAL)
    due_at, answers_s, delays_s, done = {}, [], [], threading.Event()

    def send(due):
        row = next(rows)
        values = (data[assets % KINDS, row + assets] + offsets).ravel().round(3).tolist()
        body = "\n".join(f"{key}={value} {first_s + row}" for key, value in zip(keys, values, strict=True))
        due_at[first_s + row] = due
        time.sleep(max(due - time.monotonic(), 0))
        server.http.post("/api/v2/write?precision=s", content=body).raise_for_status()
        return time.monotonic() - due

    def keep_sending(faults):
        start = time.monotonic() + 0.2
        for second in range(seconds // 2):
            offsets[: min(second + 1, faults), FAULTY] = STEP
            answers_s.append(send(start + second))
            if answers_s[-1] > GIVE_UP_S:
                return

    for _ in range(SETTLING_S):
        send(time.monotonic())
    before_s, faults = cpu_s(server.process.pid), min(count, seconds // 2 - 10)
    keep_sending(0)
    share = (cpu_s(server.process.pid) - before_s) / len(answers_s)
    due_at.clear()
    with ThreadPoolExecutor(1) as pool:
        watcher = pool.submit(watch_incidents, server.url, due_at, delays_s, done)
        try:
            keep_sending(faults)
        finally:
            done.set()
        watcher.result()
    return Run(np.array(answers_s), np.array(delays_s), faults, share, peak_memory_gib(server.process.pid))


def measure(count, seconds, with_assets):
    """Plain watches get steady noise, since a changing load would keep them in alarm."""
    rows, first_s = NOMINAL + SETTLING_S + seconds + count, int(time.time()) - 30_000
    steady = np.random.default_rng(0).normal(size=(KINDS, rows, len(CHANNELS)))
    data = np.array([pump(rows, seed, len(CHANNELS)) for seed in range(KINDS)]) if with_assets else steady
    with tempfile.TemporaryDirectory() as home:
        (Path(home) / "biaswatch.toml").write_text("[assets]\nlearn = false\n")
        with Engine(Path(home)) as engine:
            (load_asset_models if with_assets else load_plain_models)(engine, count, data, first_s)
        with Server(home) as server:
            return feed(server, count, seconds, data, first_s)


def rows(count=1000, minutes=10):
    assets, plain = (measure(count, round(60 * minutes), with_assets) for with_assets in (True, False))
    what = f"Live, {count:,} assets of ten under changing load at 1 Hz, {minutes:g} minutes"
    yield what, f"{assets}, {assets.cpu_share / plain.cpu_share:.2f} times", f"{10 * count:,} plain watches: {plain}"


if __name__ == "__main__":
    for row in rows(int(sys.argv[1]), float(sys.argv[2])):
        print(*row, sep="\n")
