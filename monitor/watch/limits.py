"""The rule of a plain high or low limit, for asset models and for a home alike.

An alarm is raised by `delay` samples in a row beyond the limit. It is cleared by as many that are back by the dead
band, with none beyond the limit in between.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from monitor.core.arrays import Floats, Ints, Row, Rows, inlined, kernel
from monitor.watch.asset.model import Limits
from monitor.watch.asset.screening import CODES, is_code
from monitor.watch.asset.spells import SPELL, follow_spell

DELAY = 3  # samples
DEAD_BAND_SD = 3.0  # of the channel's noise, so that a value which sits at its limit is one alarm

_NOISE_MEMORY = 64  # samples
_TURN_SD = 0.564  # the mean distance of white noise from the median of it and its two neighbours: 1 / √π
# A measured dead band yields after so many delays within the limit, so that no wild value can hold an alarm for good.
_PATIENCE = 10

# `side` is 1 for a high limit and -1 for a low one. A `band` of NaN is measured from the samples.
LIMIT = np.dtype([("side", "f8"), ("limit", "f8"), ("delay", "i8"), ("band", "f8"), *CODES])
NOISE = np.dtype([("seen", "<i8"), ("last", "<f8"), ("step", "<f8"), ("turn", "<f8"), ("within", "<i8")])


class ChannelLimits(Limits):
    """A channel's limits in a home."""

    delay: Annotated[int, Field(ge=1, le=100_000)] = DELAY
    dead_band: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None  # None follows the channel's noise

    def in_words(self) -> str:
        """Such as `high 80, delay 3`."""
        given = [f"{name.replace('_', ' ')} {value:.12g}" for name, value in self if value is not None]
        return "none" if self.low is None and self.high is None else ", ".join(given)


class Crossing(NamedTuple):
    """An alarm that was raised or cleared."""

    slot: int
    changed_us: int
    raised_us: int
    cleared_us: int | None
    value: float  # the one that raised it

    def figures(self, limit: float) -> dict[str, float]:
        """Its alarm's fields."""
        own = {"statistic": self.value, "observed": self.value, "bias": self.value - limit}
        return {**own, "threshold": limit, "expected": limit}


class LimitStates(NamedTuple):
    """A record for each limit."""

    spells: Rows
    values: Floats  # that raised the latest alarm
    noises: Rows

    @staticmethod
    def fresh(count: int) -> "LimitStates":
        return LimitStates(np.zeros(count, SPELL), np.zeros(count), np.zeros(count, NOISE))


def memory_samples(delay: int) -> int:
    """Without an alarm, the state depends on no more of the latest samples than this, to within rounding."""
    return 40 * _NOISE_MEMORY + (_PATIENCE + 1) * delay


def judge_limits(limits: Rows, states: LimitStates, spans: Ints, time_us: Ints, values: Floats) -> list[Crossing]:
    """A span holds a limit's slot, its first value, its first time and its length. A NaN counts for nothing."""
    return [
        Crossing(slot, changed_us, raised_us, None if active else now_us, value)
        for slot, changed_us, raised_us, now_us, active, value in _advance(limits, *states, spans, time_us, values)
    ]


@kernel
def _advance(
    limits: Rows, spells: Rows, raising: Floats, noises: Rows, spans: Ints, time_us: Ints, values: Floats
) -> list[tuple[int, int, int, int, int, float]]:
    events = [(0, 0, 0, 0, 0, 0.0) for _ in range(0)]
    for n in range(len(spans)):
        slot = spans[n, 0]
        limit, spell = limits[slot], spells[slot]
        for k in range(spans[n, 3]):
            value, now_us = values[spans[n, 1] + k], time_us[spans[n, 2] + k]
            if not np.isfinite(value) or is_code(limit, value):
                continue
            beyond = (value - limit.limit) * limit.side
            band = _measured_band(noises[slot], value, beyond, limit.delay) if np.isnan(limit.band) else limit.band
            if follow_spell(spell, (limit.delay, 0, limit.delay), now_us, beyond > 0, beyond <= -band, beyond <= 0):
                raising[slot] = value if spell.active else raising[slot]
                events.append((slot, spell.start_us, spell.raised_us, now_us, spell.active, raising[slot]))
    return events


@inlined
def _measured_band(noise: Row, value: float, beyond: float, delay: int) -> float:
    """The noise is judged by where the values turn back, so that neither a step nor a slope adds to it."""
    step = min(max(value - noise.last, -1e300), 1e300) if noise.seen else 0.0
    if noise.seen >= 2:
        turn = min(abs(step), abs(noise.step)) if (step > 0) != (noise.step > 0) else 0.0
        noise.turn += (turn - noise.turn) / min(noise.seen - 1, _NOISE_MEMORY)
    noise.seen, noise.last, noise.step = noise.seen + 1, value, step
    noise.within = noise.within + 1 if beyond <= 0 else 0
    return 0.0 if noise.within > _PATIENCE * delay else float(DEAD_BAND_SD * noise.turn / _TURN_SD)
