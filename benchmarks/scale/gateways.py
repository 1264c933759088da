"""Gateways that feed a plant's rows to a real server on time, and what that costs the server. Linux only."""

import http.client
import os
import queue
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import numpy as np

from benchmarks.scale.large_homes import LEARNED_ROWS
from testbed.pumps import CHANNELS

GIVE_UP_S = 20  # a sender this far behind will not catch up
IN_TIME_S = 2
STEP = 1000  # so large that the delay is the server's, not the detector's
FAULTY = CHANNELS.index("bearing")
MOST_CONNECTIONS = 500


def peak_memory_gib(pid):
    """Of a process and its children."""
    own_kb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
    children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
    return own_kb / 2**20 + sum(map(peak_memory_gib, children))


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def connect(server):
    """The standard library's client, which leaves more of the two cores to the server than httpx."""
    return closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=300))


def post(connection, body):
    connection.request("POST", "/api/v2/write?precision=s", body)
    answer = connection.getresponse()
    text = answer.read()
    assert answer.status in (204, 503), text
    return answer


@dataclass
class Run:
    """Times count from when a request was due."""

    answers_s: list = field(default_factory=list)
    incidents_s: list = field(default_factory=list)  # until the API showed the incident that the request raised
    faults: int = 0
    refused: int = 0
    samples: int = 0
    cpu_s: float = 0
    seconds: float = 0

    @property
    def cpu_us(self):
        """For a sample."""
        return 1e6 * self.cpu_s / self.samples

    @property
    def kept_up(self):
        return not self.refused and np.percentile(self.answers_s, 99) < IN_TIME_S

    def __str__(self):
        answers = np.percentile(self.answers_s, [50, 99, 100])
        parts = ["FELL BEHIND"] if answers[2] > GIVE_UP_S else []
        if self.faults:
            delay_s = np.percentile(self.incidents_s or [np.nan], 99)
            parts += [f"sample to incident {delay_s:.2f} s at p99, {len(self.incidents_s)} found of {self.faults}"]
        parts += ["answers: median {:.2f} s, p99 {:.2f} s, slowest {:.2f} s".format(*answers)]
        parts += [f"{self.refused} refused"] if self.refused else []
        return "; ".join([*parts, f"CPU {self.cpu_us:.1f} µs a sample, {self.cpu_s / self.seconds:.0%} of a core"])


class Gateways:
    def __init__(self, server, plant, rows, first_row=LEARNED_ROWS):
        """`rows` is how many they may be asked to send in all."""
        self._server, self._plant = server, plant
        self._row, self._first_row, self._faults = first_row, first_row, 0
        self._values = plant.values(first_row, first_row + rows)

    def run(self, rows, requests=1, speed=1, faults=False):
        """Each row goes in so many requests, spread over its period, at `speed` times the plant's own pace.

        A gateway sends a request once its last has been answered, and repeats one that is refused. With `faults`, one
        more asset's bearing steps in each row but the last few, and the incidents are asked for after each answer.
        """
        plant, run, due_at, answered = self._plant, Run(), {}, queue.SimpleQueue()
        first, self._row = self._row, self._row + rows
        values = self._values[first - self._first_row :]
        for row in range(rows - 10 if faults else 0):
            values[row:, self._faults, FAULTY] += STEP
            self._faults, run.faults = self._faults + 1, run.faults + 1
        edges = np.linspace(0, len(plant.assets), requests + 1).astype(int)
        connections, start = min(requests, MOST_CONNECTIONS), time.monotonic() + 0.5

        def send(gateway):
            with connect(self._server) as connection:
                for row in range(rows):
                    for part in range(gateway, requests, connections):
                        own = values[row, edges[part] : edges[part + 1]]
                        body = plant.lines(first + row, own, edges[part])
                        due = start + (row + part / requests) * plant.period_s / speed
                        due_at.setdefault(plant.second(first + row), due)
                        time.sleep(max(due - time.monotonic(), 0))
                        while (answer := post(connection, body)).status == 503:
                            run.refused += 1
                            time.sleep(int(answer.headers["Retry-After"]))
                        run.answers_s.append(time.monotonic() - due)
                        run.samples += own.size
                        answered.put(True)
                        if run.answers_s[-1] > GIVE_UP_S:
                            return

        before_s = cpu_s(self._server.process.pid)
        with ThreadPoolExecutor(connections + 1) as pool:
            watcher = pool.submit(self._watch_incidents, due_at, run, answered) if faults else None
            try:
                list(pool.map(send, range(connections)))
                time.sleep(max(start + rows * plant.period_s / speed - time.monotonic(), 0))
            finally:
                answered.put(False)
            if watcher:
                watcher.result()
        run.cpu_s, run.seconds = cpu_s(self._server.process.pid) - before_s, time.monotonic() - start
        return run

    def _watch_incidents(self, due_at, run, answered):
        seen, faulty = set(), set(self._plant.assets[self._faults - run.faults : self._faults])
        with httpx.Client(base_url=self._server.url, trust_env=False, timeout=60) as client:
            while answered.get():
                for incident in client.get("/api/v1/incidents", params={"order": "newest", "limit": 10}).json():
                    second = int(np.datetime64(incident["raised_at"].removesuffix("Z"), "s").astype(int))
                    if incident["asset"] in faulty - seen and second in due_at:
                        seen.add(incident["asset"])
                        run.incidents_s.append(time.monotonic() - due_at[second])
