"""How quiet provisional models are on healthy noise, and how soon they find a gross fault.

python -m benchmarks.provisional [RUNS]
"""

import sys

import numpy as np

from benchmarks.markdown import ruled
from monitor.core.readings import Readings
from monitor.core.times import SECOND_US
from monitor.watch.config import WatchConfig
from monitor.watch.fit.provisional import course_of
from monitor.watch.fit.request import FitRequest
from testbed.noises import AWKWARD, NINE

SAMPLES, FAULT_AT, FAULT = 999, 200, 20
HOUR_US = 3600 * SECOND_US


def daily(n, rng):
    """Hourly, with a cycle of a day, and lower at weekends."""
    hour = np.arange(n) + rng.integers(168)
    return 0.5 * rng.normal(size=n) + np.sin(2 * np.pi * hour / 24) - 1.1 * (hour % 168 >= 120)


def follow(values):
    """The provisional models' course, and the rows that lie in their alarms."""
    readings = Readings(np.arange(len(values)) * HOUR_US, values, np.ones(len(values), np.bool_))
    course = course_of(FitRequest(WatchConfig(channels=("x",)), {"x": readings}, 1000, None), {})
    return course, np.setdiff1d(readings.time_us, course.calm.readings["x"].time_us) // HOUR_US


def main(runs):
    print(ruled("| Noise | Healthy runs with an alarm | Have a model at 200 samples | +20 sd there is found |"))
    for name, noise in (NINE | AWKWARD | {"day and week": daily}).items():
        alarmed = modelled = found = 0
        for seed in range(runs):
            values = noise(SAMPLES, np.random.default_rng(seed))
            alarmed += len(follow(values)[1]) > 0
            course, _ = follow((values + FAULT * (np.arange(SAMPLES) >= FAULT_AT))[: FAULT_AT + 24])
            modelled += bool(course.stages) and course.stages[0].after_us < FAULT_AT * HOUR_US
            found += course.alarming
        print(f"| {name} | {alarmed} of {runs} | {modelled} | {found} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
