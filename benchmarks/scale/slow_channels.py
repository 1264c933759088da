"""100,000 plain channels with one sample each in 10 s, from 100 gateways."""

import tempfile

from benchmarks.scale.gateways import Gateways, peak_memory_gib
from benchmarks.scale.large_homes import Plant, large_server
from testbed.server import Server

GATEWAYS = 100


def _measure(server, plant, periods):
    gateways = Gateways(server, plant, periods + 1)
    first, run = gateways.run(1, GATEWAYS), gateways.run(periods, GATEWAYS)
    verdict = "Keeps up" if run.kept_up else "DOES NOT KEEP UP"
    memory = f"peak memory {peak_memory_gib(server.process.pid):.2f} GiB"
    return f"{verdict}; {run}; {memory}; slowest answer in the first period {max(first.answers_s):.2f} s"


def rows(periods=12):
    plant = Plant(100_000, period_s=10)
    with tempfile.TemporaryDirectory() as home, Server(home) as server:
        yield "100,000 new channels, a sample each in 10 s, while they learn", _measure(server, plant, 2), ""
    with large_server(plant) as server:
        yield f"The same, all watched, {periods * plant.period_s} s", _measure(server, plant, periods), ""
