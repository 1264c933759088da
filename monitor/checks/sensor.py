"""`stuck` and `bad-quality`: faults of the sensor, judged against its own profile."""

from collections.abc import Callable

import numpy as np

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import BAD_QUALITY, STUCK
from monitor.core.arrays import Bools, Floats, Ints, Row, Rows, inlined, kernel
from monitor.core.readings import Readings
from monitor.nominal.sensor.angles import short_way
from monitor.nominal.sensor.error_codes import MOST_CODES
from monitor.nominal.sensor.profile import SensorProfile

LIMITS = np.dtype(
    [
        ("repeats", "i8"),
        ("stuck_after", "i8"),
        ("bad_after", "i8"),
        ("shortest_period_us", "f8"),
        ("rest_value", "f8"),
        ("turn", "f8"),
        ("middle", "f8"),
        ("reach", "f8"),
        ("longest_step", "f8"),
        ("code_count", "i8"),
        ("codes", "f8", MOST_CODES),
    ]
)
SENSOR_STATE = np.dtype(
    [
        ("value", "<f8"),
        # One entry for each kind of fault.
        ("runs", "<i8", 2),  # suspicious samples in a row
        ("since_us", "<i8", 2),  # the first of them
        ("calm", "<i8", 2),  # sound samples in a row
        ("active", "<i8", 2),
        ("raised_us", "<i8", 2),
        ("changed_us", "<i8", 2),
        ("jumped", "<i8"),  # `value` came by a longer step than health takes
    ]
)

_KINDS = (STUCK.name, BAD_QUALITY.name)
_STUCK, _BAD = 0, 1
_CALM_TO_CLEAR = 3


def compile_limits(habits: SensorProfile) -> tuple[object, ...]:
    """A LIMITS record."""
    codes = habits.error_codes
    return (
        *(habits.repeats, habits.stuck_after, habits.bad_after, habits.pace.shortest_period_us),
        np.nan if habits.rest_value is None else habits.rest_value,
        *(habits.turn or 0.0, habits.middle, habits.reach, habits.longest_step),
        *(len(codes), codes + (np.nan,) * (MOST_CODES - len(codes))),
    )


def judge_sensors(
    limits: Rows, states: Rows, spans: Ints, readings: Readings, name: Callable[[int], tuple[int, str]]
) -> tuple[Bools, list[Episode]]:
    """Which rows of each span (slot, start, stop) the detectors may see, and the episodes raised or cleared.

    `readings` are packed, and `name` gives a slot's watch and channel. An error code counts as a bad sample. A rest
    value is a measurement, however long it lasts.
    """
    usable = np.ones(len(readings), np.bool_)
    episodes = {}
    for slot, fault, raised_us, changed_us, now_us, active in _judge(
        limits, states, spans, readings.time_us, readings.value, readings.good, usable
    ):
        watch, channel = name(slot)
        episode = Episode(watch, _KINDS[fault], channel, raised_us, changed_us, None if active else now_us)
        episodes[slot, fault, raised_us] = episode
    return usable, list(episodes.values())


@kernel
def _judge(
    limits: Rows, states: Rows, spans: Ints, time_us: Ints, value: Floats, good: Bools, usable: Bools
) -> list[tuple[int, int, int, int, int, int]]:
    events = [(0, 0, 0, 0, 0, 0) for _ in range(0)]
    for slot, start, stop in spans:
        limit, state = limits[slot], states[slot]
        for row in range(start, stop):
            now_us, is_good = time_us[row], good[row]
            for code in range(limit.code_count):
                is_good &= value[row] != limit.codes[code]
            if is_good:
                state.runs[_BAD] = 0
                if state.runs[_STUCK] and value[row] == state.value and value[row] != limit.rest_value:
                    state.runs[_STUCK] += 1
                else:
                    step = abs(short_way(value[row] - state.value, limit.turn))
                    state.jumped = state.runs[_STUCK] > 0 and step > limit.longest_step
                    state.value, state.runs[_STUCK], state.since_us[_STUCK] = value[row], 1, now_us
            else:
                if state.runs[_BAD] == 0:
                    state.since_us[_BAD] = now_us
                state.runs[_BAD] += 1
            # A frozen value is no measurement, and would pass for a bias long before it counts as stuck.
            frozen = _lasts(limit, state, _STUCK, limit.repeats + 1, now_us)
            usable[row] = is_good and (not frozen or _is_far(limit, state))
            stuck = _lasts(limit, state, _STUCK, limit.stuck_after, now_us)
            if is_good and _turns(state, _STUCK, stuck, state.runs[_STUCK] == 1, not frozen, now_us):
                events.append(_event(state, slot, _STUCK, now_us))
            if _turns(state, _BAD, _lasts(limit, state, _BAD, limit.bad_after, now_us), is_good, is_good, now_us):
                events.append(_event(state, slot, _BAD, now_us))
    return events


@inlined
def _lasts(limit: Row, state: Row, fault: int, samples: int, now_us: int) -> bool:
    """Whether the run has so many samples, and has lasted about as long as they would at the nominal period."""
    return bool(
        state.runs[fault] >= samples and now_us - state.since_us[fault] >= (samples - 1) * limit.shortest_period_us
    )


@inlined
def _is_far(limit: Row, state: Row) -> bool:
    """Whether the repeated value is a shift, whatever else it is."""
    return bool(state.jumped or abs(short_way(state.value - limit.middle, limit.turn)) > limit.reach)


@inlined
def _turns(state: Row, fault: int, lasts: bool, sound: bool, harmless: bool, now_us: int) -> bool:
    """Whether this sample raises or clears the fault. One that is neither sound nor harmless restarts the calm."""
    if state.active[fault]:
        state.calm[fault] = state.calm[fault] + sound if harmless else 0
        state.active[fault] = state.calm[fault] < _CALM_TO_CLEAR
        return not state.active[fault]
    if not lasts:
        return False
    state.active[fault], state.calm[fault] = 1, 0
    state.raised_us[fault], state.changed_us[fault] = now_us, state.since_us[fault]
    return True


@inlined
def _event(state: Row, slot: int, fault: int, now_us: int) -> tuple[int, int, int, int, int, int]:
    return slot, fault, state.raised_us[fault], state.changed_us[fault], now_us, state.active[fault]
