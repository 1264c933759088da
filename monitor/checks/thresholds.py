"""From a rate of false alarms to a threshold, and back."""

import math
from dataclasses import dataclass

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.records import Record

# One sample's evidence is capped at the threshold over this, so that five wild samples raise an alarm and four do not.
CAPS_IN_THRESHOLD = 4.5

_LONGEST_LOG = 100.0
_TAIL_PEAKS = 30
_MARGIN = 0.7  # for the error in the fitted centre and filter


class Threshold(Record):
    detector: str
    value: float
    chi2: float  # the threshold of a single test, which pages draw beside it
    false_alarm_every: float  # samples between false alarms to expect at `value`


@dataclass(frozen=True)
class Tail:
    """How rare a statistic's peaks are: ln(samples between those above b) = (b − offset) / slope."""

    offset: float
    slope: float

    def threshold(self, every: float) -> float:
        return self.offset + self.slope * math.log(every)

    def every(self, threshold: float) -> float:
        return math.exp(min(max((threshold - self.offset) / self.slope, 0.0), _LONGEST_LOG))

    @staticmethod
    def of(statistic: Floats, memory: int, least_slope: float = 1.0) -> "Tail":
        """Extrapolates the highest peaks of a healthy run, simulated or resampled, along an exponential tail.

        Values more than `memory` samples apart count as separate peaks. The run should hold a few hundred such
        stretches. The tail of a log-likelihood ratio falls no faster than exp(−b), hence `least_slope`.
        """
        stretches = max(len(statistic) // memory, 2)
        peaks = np.sort(statistic[: len(statistic) // stretches * stretches].reshape(stretches, -1).max(axis=1))
        count = max(1, min(_TAIL_PEAKS, stretches // 4))
        base = float(peaks[-count - 1])
        # One standard error is added, because a slope that is too low costs far more than one that is too high.
        slope = max(least_slope, (float(peaks[-count:].mean()) - base) * (1 + count**-0.5))
        return Tail(base - slope * math.log(len(statistic) / count), slope)


def model_tail(log_excess: float, nominal_samples: int, every: float) -> Tail:
    """The tail of a likelihood ratio whose model was fitted to so many samples, for rates near one in `every`.

    On a true model the ratio passes exp(b) about once in exp(b − log_excess) samples. An error in the fitted
    width tilts that exponent by about √(2/N₀), which over many fits multiplies the rate by exp(b²/N₀).
    """
    return Tail(log_excess + _MARGIN, 1 + min(math.log(every) * 3 / nominal_samples, 1.0))
