"""False alarms, delay and speed of group watches. Run: python -m benchmarks.groups"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import monitor
from benchmarks.markdown import ruled
from monitor.offline.tables import read_table
from monitor.watch.watch_set import WatchSet

EVERY = 10_000
DETECTORS = ("glr", "change-time", "sequential-em")


def correlated(rng, size, channels):
    """Unit variance, and a correlation of 0.8 between any two channels."""
    return 0.8**0.5 * rng.normal(size=(size, 1)) + 0.2**0.5 * rng.normal(size=(size, channels))


def slow(white, pole):
    return lfilter([(1 - pole**2) ** 0.5], [1, -pole], white, axis=0)


NOISES = {
    "Gaussian": correlated,
    "Student-t(3)": lambda rng, n, d: correlated(rng, n, d) / np.sqrt(rng.chisquare(3, (n, 1))),
    "two modes": lambda rng, n, d: rng.choice([-1, 1], (n, 1)) + rng.normal(0, 0.25, (n, d)),
    "skewed": lambda rng, n, d: rng.exponential(0.9, (n, 1)) + rng.exponential(0.45, (n, d)),
    "quantised": lambda rng, n, d: correlated(rng, n, d).round(),
    "AR 0.9": lambda rng, n, d: slow(correlated(rng, n, d), 0.9),
    "slow common load": lambda rng, n, d: slow(rng.normal(size=(n, 1)), 0.98) + rng.normal(0, 0.3, (n, d)),
}


def watch(values, nominal_rows, **settings):
    frame = pd.DataFrame(values)
    return monitor.detect(frame[:nominal_rows], frame[nominal_rows:], groups={"all": list(frame)}, **settings)


def false_alarms_over_budget(noise, channels, nominal_rows, fits, rows, every=EVERY, detectors=DETECTORS):
    """One ratio for each detector. A fit holds the thresholds of all three, so it is shared."""
    rng, alarms = np.random.default_rng(channels), np.zeros(len(detectors))
    for _ in range(fits):
        values = NOISES[noise](rng, nominal_rows + rows, channels)
        fitted = watch(values[: nominal_rows + 1], nominal_rows, false_alarm_every=every, tolerance=0).watches["all"]
        bank = WatchSet(all_detectors=False, keep_scores=False)
        for key, detector in enumerate(detectors):
            bank.put(key, fitted.model_copy(update={"config": fitted.config.changed(detector=detector)}))
        table = read_table(pd.DataFrame(values[nominal_rows:]), {str(n): n for n in range(channels)}, "data")
        raised = {(e.watch, e.raised_us) for block in table.blocks() for e in bank.advance(block).episodes}
        alarms += np.bincount([key for key, _ in raised], minlength=len(detectors))
    return alarms * every / (fits * rows)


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
