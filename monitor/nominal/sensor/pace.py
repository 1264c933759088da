"""The nominal logging period, and whether samples now come faster or slower than it.

The *lag* of a step s from a period p is (s − p) / (s + p), which lies within ±1 however long a gap is. The period
has changed while the moving mean of the lags lies outside the range that it kept to in the nominal data.
"""

import numpy as np

from monitor.core.arrays import Bools, Ints, Row, Rows, inlined, kernel
from monitor.core.records import Record

PACE_FIELDS = [("period_us", "f8"), ("least_lag", "f8"), ("most_lag", "f8")]
PACE_STATE_FIELDS = [("mean_lag", "<f8"), ("seen_us", "<i8"), ("due_us", "<i8"), ("started", "<i8")]
FASTER, USUAL, SLOWER = -1, 0, 1

_WEIGHT = 1 / 16  # of the latest lag: so little that one gap is no change
_MARGIN = 1 / 9  # a period of 0.8 or 1.25 times the nominal one. Chosen: within that the filter still serves


class Pace(Record):
    """The default is that of a watch which takes no notice of the period."""

    period_us: float = 0.0
    least_lag: float = -1.0
    most_lag: float = 1.0

    @property
    def shortest_period_us(self) -> float:
        """The shortest that is not yet a change."""
        return self.period_us * (1 + self.least_lag) / (1 - self.least_lag)

    def compile(self) -> tuple[float, float, float]:
        """A record of PACE_FIELDS."""
        return self.period_us, self.least_lag, self.most_lag


def learn_pace(time_us: Ints) -> Pace:
    """Learns the period, and how far it strays, from at least two times."""
    steps_us = np.diff(time_us)
    period_us = float(np.median(steps_us))
    means = lags = (steps_us - period_us) / (steps_us + period_us)
    if lags.any():
        means = np.convolve(lags, _WEIGHT * (1 - _WEIGHT) ** np.arange(4 / _WEIGHT))
    least, most = min(means.min(), 0.0) - _MARGIN, max(means.max(), 0.0) + _MARGIN
    return Pace(period_us=period_us, least_lag=max(least, -1.0), most_lag=min(most, 1.0))


@inlined
def note_time(pace: Row, state: Row, time_us: int) -> int:
    """Takes the time of one more sample, and returns FASTER, USUAL or SLOWER."""
    step_us = time_us - state.seen_us
    if state.started and pace.period_us and (state.mean_lag or step_us != pace.period_us):
        mean = state.mean_lag + _WEIGHT * ((step_us - pace.period_us) / (step_us + pace.period_us) - state.mean_lag)
        state.mean_lag = mean if abs(mean) > 1e-9 else 0.0
    state.started, state.seen_us = 1, time_us
    if state.mean_lag < pace.least_lag:
        return FASTER
    state.due_us = time_us
    return SLOWER if state.mean_lag > pace.most_lag else USUAL


@inlined
def is_due(pace: Row, state: Row, time_us: int) -> bool:
    """While samples come faster, whether this is the one to judge in its nominal period.

    So thinned, they are again what the model was fitted to. A mean over the period would be smoother than that.
    """
    period_us = int(pace.period_us)
    if time_us < state.due_us + period_us - period_us // 8:
        return False
    state.due_us = max(state.due_us + period_us, time_us - period_us // 2)
    return True


class Pacer:
    """Follows the logging period of one series, outside a kernel."""

    def __init__(self, pace: Pace, state: bytes | None = None) -> None:
        self._pace = np.array([pace.compile()], PACE_FIELDS)
        self._state = np.frombuffer(state, PACE_STATE_FIELDS).copy() if state else np.zeros(1, PACE_STATE_FIELDS)

    def advance(self, time_us: Ints) -> tuple[Ints, Bools]:
        """For each sample FASTER, USUAL or SLOWER, and whether it is to be judged."""
        return _advance(self._pace, self._state, np.require(time_us, np.int64, ("C", "W")))

    def save(self) -> bytes:
        return self._state.tobytes()


@kernel
def _advance(paces: Rows, states: Rows, time_us: Ints) -> tuple[Ints, Bools]:
    changes, due = np.empty(len(time_us), np.int64), np.empty(len(time_us), np.bool_)
    for row in range(len(time_us)):
        changes[row] = note_time(paces[0], states[0], time_us[row])
        due[row] = changes[row] != FASTER or is_due(paces[0], states[0], time_us[row])
    return changes, due
