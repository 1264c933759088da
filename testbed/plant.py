"""A made-up plant whose every batch can be made again, and what a server holds of it."""

import io

import numpy as np
import pandas as pd

from testbed.pumps import duty, pump
from testbed.server import START_US

FAULT_ROWS = 150


class Plant:
    """Unit noise on each channel, with a step of 5 once in `fault_every` rows."""

    def __init__(self, channels, rows_in_batch, fault_every, period_s=1, start_us=START_US):
        self.names = [f"unit {n // 4}/sensor {n % 4}" for n in range(channels)]
        self.rows_in_batch, self.fault_every = rows_in_batch, fault_every
        self._period_s, self._start_s = period_s, start_us // 10**6
        self._keys = [name.replace(" ", "\\ ").replace("/", " ") for name in self.names]

    def values(self, number):
        rows = np.arange(self.rows_in_batch)[:, None] + number * self.rows_in_batch
        since = rows - 1200 - np.arange(len(self.names)) * (self.fault_every // len(self.names))
        noise = np.random.default_rng(number).normal(size=since.shape)
        return np.round(noise + 5 * ((since >= 0) & (since % self.fault_every < FAULT_ROWS)), 4)

    def send(self, server, number):
        first_s = self._start_s + number * self.rows_in_batch * self._period_s
        lines = (
            f"{key}={value} {first_s + row * self._period_s}"
            for row, values in enumerate(self.values(number).tolist())
            for key, value in zip(self._keys, values, strict=True)
        )
        return server.http.post("/api/v2/write", params={"precision": "s"}, content="\n".join(lines))

    def compare(self, server, batches):
        """How many samples of the first `batches` are missing or changed, and how many are stored twice."""
        stored = pd.read_parquet(io.BytesIO(server.http.get("/api/v1/samples/export?format=parquet").content))
        doubled = int(stored.duplicated(["time", "channel"]).sum())
        table = stored.drop_duplicates(["time", "channel"]).pivot(index="time", columns="channel", values="value")
        sent = np.concatenate([self.values(number) for number in range(batches)])
        times = pd.to_datetime(self._start_s + self._period_s * np.arange(len(sent)), unit="s", utc=True)
        return int((table.reindex(index=times, columns=self.names).to_numpy() != sent).sum()), doubled


class PumpPlant(Plant):
    """Pumps of four channels whose load rises beyond what they learned. A bearing is hot once in `fault_every`."""

    def __init__(self, pumps, rows_in_batch, fault_every, rows=50_000):
        super().__init__(4 * pumps, rows_in_batch, fault_every)
        loads = [np.r_[duty(1000, seed, 40, 70), duty(rows - 1000, seed + 100)] for seed in range(pumps)]
        self._values = np.hstack([pump(rows, seed, load=load).to_numpy() for seed, load in enumerate(loads)])
        since = np.arange(rows)[:, None] - 2400 - 50 * np.arange(pumps)
        self._values[:, 3::4] += 3 * ((since >= 0) & (since % fault_every < FAULT_ROWS))

    def values(self, number):
        return np.round(self._values[number * self.rows_in_batch : (number + 1) * self.rows_in_batch], 4)


def alarms_of(server):
    fields = ("channel", "kind", "raised_at", "changed_at", "cleared_at", "bias", "statistic")
    return sorted(tuple(alarm[name] for name in fields) for alarm in server.get("/api/v1/alarms", limit=10_000))
