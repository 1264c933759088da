"""`monitor.time_to_limit` beside a straight line: on simulated wear, on healthy channels, and on bearing test 2.

python -m benchmarks.time_to_limit [--runs 100]
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import stats

import monitor
from benchmarks.markdown import ruled
from benchmarks.reference import REFERENCE
from monitor import TimeToLimit
from testbed.real_sets import bearing_frame
from testbed.wear import HEALTHY, NOISES, SHAPES, Wear, any_healthy, any_wear, covers, error

Method = Callable[[pd.Series, float], TimeToLimit | None]

HOUR = pd.Timedelta("1h")
HEALTHY_LIMIT = 20.0
BEARING_NOMINAL_ROWS = 300


def straight_line(series: pd.Series, limit: float) -> TimeToLimit | None:
    """Least squares on the later half of the series, with a date if its slope is significant at 1%."""
    series, now = series.iloc[len(series) // 2 :], series.index[-1]
    line = stats.linregress((series.index - now) / HOUR, series)
    if line.pvalue > 0.01 or line.slope * (limit - series.iloc[0]) <= 0:
        return None
    # About the middle of the data, the errors of level and slope are independent.
    middle, rng = float(np.mean((series.index - now) / HOUR)), np.random.default_rng(0)
    level = rng.normal(series.mean(), line.stderr * np.std((series.index - now) / HOUR), 2000)
    hours = middle + (limit - level) / rng.normal(line.slope, line.stderr, 2000)
    return TimeToLimit(*(now + HOUR * own for own in np.quantile(hours, [0.1, 0.5, 0.9]).clip(0, 1e6)))


METHODS: tuple[Method, ...] = (monitor.time_to_limit, straight_line)


def _scored(method: Method, cases: Sequence[Wear]) -> str:
    """A run without a date counts as a miss, and as an infinite error."""
    found = [method(case.series, case.limit) for case in cases]
    dated, covered = np.mean([one is not None for one in found]), np.mean([*map(covers, found, cases)])
    return f"{dated:.0%} | {covered:.0%} | {np.median([*map(error, found, cases)]):.1%}"


def wear_table(runs: int) -> None:
    print(ruled("| Wear | Noise | Dated | Covered | Median error | Line: dated | Covered | Median error |"))
    rng = np.random.default_rng(2026)
    for shape in SHAPES:
        for noise in NOISES:
            cases = [any_wear(shape, noise, rng, in_time=run % 2 == 0) for run in range(runs)]
            print(f"| {shape} | {noise} | {' | '.join(_scored(method, cases) for method in METHODS)} |")


def healthy_table(runs: int) -> None:
    print(ruled("\n| Channel | No date | Line: no date |"))
    rng = np.random.default_rng(2027)
    for kind in HEALTHY:
        cases = [any_healthy(kind, rng) for _ in range(runs)]
        quiet = [np.mean([method(case, HEALTHY_LIMIT) is None for case in cases]) for method in METHODS]
        print(f"| {kind} | {quiet[0]:.0%} | {quiet[1]:.0%} |")


def bearing_table() -> None:
    series = bearing_frame(REFERENCE)["Bearing 1"]
    limit = 2 * float(series.iloc[:BEARING_NOMINAL_ROWS].mean())
    truth = (series > limit).rolling(3).sum().eq(3).idxmax()
    print(f"\nBearing 1 first has three samples in a row above {limit:.3f} at {truth}.\n")
    print(ruled("| Hours truly left | Forecast, in hours | Line |"))
    for hours in (72, 60, 48, 42, 36, 30, 24, 18, 12, 6):
        seen = series[: truth - hours * HOUR]
        print(f"| {hours} | {' | '.join(_in_hours(method(seen, limit), seen.index[-1]) for method in METHODS)} |")


def _in_hours(found: TimeToLimit | None, now: pd.Timestamp) -> str:
    if found is None:
        return "no date"
    earliest, likely, latest = (
        "never" if own is None else f"{(own - now) / HOUR:,.0f}" for own in (found.earliest, found.likely, found.latest)
    )
    return f"{likely} ({earliest} to {latest})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="for each row")
    asked = parser.parse_args()
    wear_table(asked.runs)
    healthy_table(asked.runs)
    if REFERENCE.is_dir():
        bearing_table()
