"""What to tell a user whose samples came faster or slower than the nominal ones."""

from collections import Counter

import numpy as np

from monitor.core.arrays import Ints
from monitor.core.times import SECOND_US, duration_in_words
from monitor.nominal.sensor.pace import FASTER, SLOWER, Pacer
from monitor.watch.fitted import FittedWatch

_FEWEST_SAMPLES = 20  # fewer are a burst or some dropouts, and no new period
_CONSEQUENCES = {
    FASTER: "They were thinned to the nominal period, so refit to make use of them all.",
    SLOWER: "They were judged with that in mind, but a small bias takes longer to show until you refit.",
}


class PeriodTally:
    """Counts the steps of a watch's first channel, over any number of calls."""

    def __init__(self, fitted: FittedWatch) -> None:
        self._pace = fitted.pace
        self._pacer = Pacer(self._pace)
        self._latest_us = np.empty(0, np.int64)
        self._steps_s: dict[int, Counter[float]] = {FASTER: Counter(), SLOWER: Counter()}

    def add(self, time_us: Ints) -> None:
        changes = self._pacer.advance(time_us)[0]
        if changes.any():
            steps_us = np.diff(time_us, prepend=self._latest_us if len(self._latest_us) else time_us[:1])
            for change, tally in self._steps_s.items():
                own_us = steps_us[(changes == change) & (np.sign(steps_us - self._pace.period_us) == change)]
                unit_us = 10 ** (np.floor(np.log10(own_us)) - 2)  # three digits keep the tally small
                steps_s, counts = np.unique(np.round(own_us / unit_us) * unit_us / SECOND_US, return_counts=True)
                tally.update(dict(zip(steps_s.tolist(), counts.tolist(), strict=True)))
        if len(time_us):
            self._latest_us = time_us[-1:].copy()

    def notes(self) -> list[str]:
        nominal = duration_in_words(self._pace.period_us / SECOND_US)
        return [
            f"The logging period changed from {nominal} to {duration_in_words(_median(tally))} for "
            f"{tally.total():,} samples. {_CONSEQUENCES[change]}"
            for change, tally in self._steps_s.items()
            if tally.total() >= _FEWEST_SAMPLES
        ]


def _median(tally: Counter[float]) -> float:
    values = sorted(tally)
    return values[int(np.searchsorted(np.cumsum([tally[value] for value in values]), tally.total() / 2))]
