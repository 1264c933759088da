"""What an input offers to an expected value: its level, its bends and its recent past. Also the time of day and week.

An input is counted in its own nominal sd. Its past is counted from its present, so those features are 0 while it
holds still.
"""

import math

import numpy as np

from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.records import Record
from monitor.core.times import DAY_US

# Knots lie at these quantiles, the coarse ones first.
KNOT_QUANTILES = (0.25, 0.5, 0.75, 0.125, 0.375, 0.625, 0.875)
DELAYS = 6
# Of the exponential means, in the input's periods. A lag between two of them is a close mix of both.
MEMORIES = (3.0, 9.0, 27.0, 81.0, 243.0)

FIRST_KNOT = 1
FIRST_DELAY = FIRST_KNOT + len(KNOT_QUANTILES)
FIRST_MEAN = FIRST_DELAY + DELAYS
FEATURES = FIRST_MEAN + len(MEMORIES)

DAY_HARMONICS = 12
WEEKEND_HARMONICS = 4
FIRST_WEEKDAY = 2 * DAY_HARMONICS
FIRST_WEEKEND = FIRST_WEEKDAY + 6
CALENDAR_FEATURES = FIRST_WEEKEND + 2 * WEEKEND_HARMONICS

_KNOTS, _MEANS = len(KNOT_QUANTILES), len(MEMORIES)
_FARTHEST_SD = 1e12  # keeps sums finite whatever a sensor sends
_FORGOTTEN = 1e-3


class Basis(Record):
    """How one channel's values become features."""

    mean: float
    sd: float
    knots: tuple[float, ...]  # in sd
    period_us: int
    max_age_us: int  # how long a sample stands in for the next; a longer step is a gap

    def compile(self) -> tuple[object, ...]:
        """A BASIS record."""
        return tuple(dict(self).values())


BASIS = np.dtype([("mean", "f8"), ("sd", "f8"), ("knots", "f8", _KNOTS), ("period_us", "i8"), ("max_age_us", "i8")])
PAST = np.dtype(
    [
        ("seen", "<i8"),
        ("time_us", "<i8"),
        ("step_us", "<i8"),
        ("decays", "<f8", _MEANS),  # for a step of that length
        ("features", "<f8", FEATURES),
        # The share of each feature that stands for a time with no samples: before the start, or in a gap.
        ("unknown", "<f8", FEATURES),
        ("has_unknown", "<i8"),
    ]
)


def learn_basis(time_us: Ints, values: Floats, max_age_us: int) -> Basis:
    mean, sd = float(values.mean()), float(values.std()) or 1.0
    knots = (np.quantile(values, KNOT_QUANTILES) - mean) / sd
    period_us = max(int(np.median(np.diff(time_us))), 1)
    return Basis(mean=mean, sd=sd, knots=tuple(knots.tolist()), period_us=period_us, max_age_us=max_age_us)


def step_response(samples: int) -> Floats:
    """The mean of each feature over the first so many samples after the input has risen by 1. Bends are left out."""
    ages = np.arange(1, samples + 1)[:, None]
    past = np.hstack([ages <= np.arange(1, DELAYS + 1), np.exp(-ages / np.array(MEMORIES))])
    return np.concatenate([np.eye(FIRST_DELAY)[0], -past.mean(axis=0)])


@inlined
def take_sample(basis: Row, past: Row, time_us: int, value: float) -> None:
    """Brings a PAST record up to this sample."""
    features, unknown = past.features, past.unknown
    level = min(max((value - basis.mean) / basis.sd, -_FARTHEST_SD), _FARTHEST_SD)
    step_us, fall = time_us - past.time_us, features[0] - level
    if not past.seen or step_us > basis.max_age_us:
        unknown[FIRST_DELAY:FIRST_MEAN] = 1.0
        for k in range(_MEANS):
            kept = math.exp((basis.period_us - step_us) / (basis.period_us * MEMORIES[k])) if past.seen else 0.0
            unknown[FIRST_MEAN + k] = 1 - (1 - unknown[FIRST_MEAN + k]) * kept
        step_us, fall, past.has_unknown = basis.period_us, fall * past.seen, 1
    elif past.has_unknown:
        for k in range(FIRST_MEAN - 1, FIRST_DELAY, -1):
            unknown[k] = unknown[k - 1]
        unknown[FIRST_DELAY] = 0.0
    if step_us != past.step_us:
        past.step_us = step_us
        for k in range(_MEANS):
            past.decays[k] = math.exp(-step_us / (basis.period_us * MEMORIES[k]))
    features[0] = level
    for k in range(_KNOTS):
        features[FIRST_KNOT + k] = max(level - basis.knots[k], 0.0)
    for k in range(FIRST_MEAN - 1, FIRST_DELAY, -1):
        features[k] = features[k - 1] + fall
    features[FIRST_DELAY] = fall
    for k in range(_MEANS):
        decay = past.decays[k]
        if past.has_unknown:  # the mean is that of the samples that there are
            unknown[FIRST_MEAN + k] *= decay
            decay = 1 - (1 - decay) / (1 - unknown[FIRST_MEAN + k])
        features[FIRST_MEAN + k] = (features[FIRST_MEAN + k] + fall) * decay
    past.has_unknown = past.has_unknown and (unknown[FEATURES - 1] > _FORGOTTEN or unknown[FIRST_MEAN - 1] > 0)
    past.seen, past.time_us = 1, time_us


@inlined
def fill_calendar(clock_us: int, features: Floats) -> None:
    """Harmonics of the day, the day of the week, and the weekend's own harmonics. `clock_us` is local time."""
    angle = 2 * math.pi * (clock_us % DAY_US) / DAY_US
    sine, cosine = math.sin(angle), math.cos(angle)
    features[0], features[1] = sine, cosine
    for k in range(2, FIRST_WEEKDAY, 2):
        features[k] = features[k - 2] * cosine + features[k - 1] * sine
        features[k + 1] = features[k - 1] * cosine - features[k - 2] * sine
    weekday = (clock_us // DAY_US + 3) % 7  # 1970 began on a Thursday
    for k in range(6):
        features[FIRST_WEEKDAY + k] = weekday == k + 1
    for k in range(2 * WEEKEND_HARMONICS):
        features[FIRST_WEEKEND + k] = features[k] * (weekday >= 5)


@kernel
def calendar_features(clock_us: Ints) -> Floats:
    features = np.empty((len(clock_us), CALENDAR_FEATURES))
    for row in range(len(clock_us)):
        fill_calendar(clock_us[row], features[row])
    return features


def features_at(basis: Basis, time_us: Ints, values: Floats, at_us: Ints) -> tuple[Floats, Floats]:
    """The features that these samples give at each of `at_us`, NaN where none is recent; and their unknown shares."""
    features, unknown = np.full((len(at_us), FEATURES), np.nan), np.zeros((len(at_us), FEATURES))
    _replay(np.array([basis.compile()], BASIS), np.zeros(1, PAST), time_us, values, at_us, features, unknown)
    return features, unknown


@kernel
def _replay(
    bases: Rows, pasts: Rows, time_us: Ints, values: Floats, at_us: Ints, features: Floats, unknown: Floats
) -> None:
    basis, past, sample = bases[0], pasts[0], 0
    for row in range(len(at_us)):
        while sample < len(time_us) and time_us[sample] <= at_us[row]:
            take_sample(basis, past, time_us[sample], values[sample])
            sample += 1
        if past.seen and at_us[row] - past.time_us <= basis.max_age_us:
            for k in range(FEATURES):
                features[row, k] = past.features[k]
            for k in range(FEATURES if past.has_unknown else 0):
                unknown[row, k] = past.unknown[k]
