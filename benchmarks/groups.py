"""False alarms, delay and speed of group watches. Run: python -m benchmarks.groups"""

import argparse
import time

import numpy as np
import pandas as pd

import monitor
from benchmarks.markdown import ruled
from testbed.groups import DETECTORS, EVERY, NOISES, correlated, false_alarms_over_budget, watch


def median_delays(noise, channels, runs):
    """Of a step of 0.5 in one channel, with default settings: for the group, and for that channel on its own."""
    rng, delays = np.random.default_rng(0), []
    for _ in range(runs):
        frame = pd.DataFrame(NOISES[noise](rng, 4200, channels))
        frame.loc[2200:, 0] += 0.5
        found = (watch(frame, 2000), monitor.detect(frame.loc[:1999, [0]], frame.loc[2000:, [0]]))
        delays.append([min((at - 2200 for at in f.alarms["raised_at"] if at >= 2200), default=np.inf) for f in found])
    return np.quantile(delays, 0.5, axis=0, method="lower")


def rows_a_second(channels):
    values = correlated(np.random.default_rng(0), 202_000, channels)
    start = time.process_time()
    watch(values[:2001], 2000)
    fitted = time.process_time()
    watch(values, 2000)
    return fitted - start, 200_000 / (time.process_time() - 2 * fitted + start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=5)
    parser.add_argument("--rows", type=int, default=40_000)
    options = parser.parse_args()
    print(f"False alarms over the budget of one in {EVERY:,}, at tolerance 0; delays with defaults\n")
    print(ruled(f"| Noise | Channels | Nominal rows | {' | '.join(DETECTORS)} | Delay, group | Delay, channel alone |"))
    cases = [(noise, 3, 2000) for noise in NOISES]
    cases += [("Gaussian", 8, 400), ("AR 0.9", 8, 400), ("two modes", 8, 2000), ("Gaussian", 24, 2000)]
    for noise, channels, nominal_rows in cases:
        measured = false_alarms_over_budget(noise, channels, nominal_rows, options.fits, options.rows)
        ratios = [f"{ratio:.2f}" for ratio in measured]
        delays = median_delays(noise, channels, options.fits) if nominal_rows == 2000 else ()
        told = [f"{delay:.0f}" if np.isfinite(delay) else "missed" for delay in delays] or ["", ""]
        print(f"| {noise} | {channels} | {nominal_rows:,} | {' | '.join(ratios + told)} |", flush=True)
    print()
    for noise in ("Gaussian", "Student-t(3)"):
        (rare,) = false_alarms_over_budget(noise, 3, 2000, options.fits, 15 * options.rows, 1_000_000, ["change-time"])
        print(f"At one in 1,000,000 ({noise}, 3 channels, change-time): {rare:.2f} of the budget", flush=True)
    for channels in (3, 8, 24):
        print("{} channels: fit {:.2f} s, then {:,.0f} rows a second".format(channels, *rows_a_second(channels)))


if __name__ == "__main__":
    main()
