"""The CPU that a live sample costs: 10,000 plain channels at 1 Hz, sent to this release and the baseline at once."""

from concurrent.futures import ThreadPoolExecutor

from benchmarks.baseline import COMMIT
from benchmarks.scale.gateways import Gateways, peak_memory_gib
from benchmarks.scale.large_homes import Plant, large_server

SETTLING_ROWS = 5
ROWS = 105  # in which both releases sort their new samples once


def rows():
    plant = Plant(10_000)
    with large_server(plant) as now, large_server(plant, baseline=True) as then, ThreadPoolExecutor() as pool:
        both = [Gateways(server, plant, SETTLING_ROWS + ROWS + 20) for server in (now, then)]
        for gateways in both:
            gateways.run(SETTLING_ROWS, speed=10)
        own, baseline = pool.map(lambda gateways: gateways.run(ROWS), both)
        memory = [f"peak memory {peak_memory_gib(server.process.pid):.2f} GiB" for server in (now, then)]
        measured = f"{own.cpu_us / baseline.cpu_us:.2f} of the baseline's CPU; {own}; {memory[0]}"
        yield "10,000 plain channels at 1 Hz, a request each second", measured, f"{COMMIT}: {baseline}; {memory[1]}"

        own, baseline = (gateways.run(20, requests=200) for gateways in both)
        yield "The same from 200 gateways of 50 channels", str(own), f"{COMMIT}: {baseline}"
