"""A real server fed 3,000 assets of ten channels at 1 Hz, and then ever faster until it no longer keeps up.

For another size or length, run: python -m benchmarks.scale.assets CHANNELS SECONDS
"""

import sys

from benchmarks.scale.gateways import IN_TIME_S, Gateways, peak_memory_gib
from benchmarks.scale.large_homes import Plant, large_server

SETTLING_ROWS = 10
SPEEDS, SPEED_S = (1.5, 2, 2.5, 3, 4), 15
SMALL_S = 20


def rows(channels=30_000, seconds=140):
    plant = Plant(channels, asset_models=True)
    with large_server(plant) as server:
        gateways = Gateways(server, plant, SETTLING_ROWS + seconds + SMALL_S + int(SPEED_S * sum(SPEEDS)))
        gateways.run(SETTLING_ROWS)
        run, pid = gateways.run(seconds, faults=True), server.process.pid
        what = f"{channels:,} channels at 1 Hz in {len(plant.assets):,} asset models, {seconds} s"
        yield what, f"{run}; peak memory {peak_memory_gib(pid):.2f} GiB", ""
        yield "The same from 100 gateways", str(gateways.run(SMALL_S, requests=100)), ""

        for speed in SPEEDS:
            run = gateways.run(int(SPEED_S * speed), speed=speed)
            verdict = "Keeps up" if run.kept_up else f"DOES NOT answer in {IN_TIME_S} s"
            yield f"The same at {speed:g} Hz, {channels * speed:,.0f} samples/s", f"{verdict}; {run}", ""
            if not run.kept_up:
                break


if __name__ == "__main__":
    for row in rows(*map(int, sys.argv[1:])):
        print(*row[:2], sep=": ", flush=True)
