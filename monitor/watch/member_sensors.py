"""Sensor faults of the channels of a derived watch. A sensor on a stopped machine may well stand still."""

import math
from dataclasses import replace

import numpy as np

from monitor.alarms.episode import Episode
from monitor.alarms.sensor_faults import SensorJudge
from monitor.nominal.habits import NEVER, Habits, learn_habits, learn_series_habits
from monitor.nominal.readings import Readings, ReadingsByChannel
from monitor.watch.alignment import Aligner, AlignerState, Alignment, Rows, align
from monitor.watch.config import WatchConfig
from monitor.watch.state_parts import pack, unpack


def learn_member_habits(config: WatchConfig, alignment: Alignment, nominal: ReadingsByChannel, name: str) -> Habits:
    readings = nominal[name]
    running = _while_running(align(*_alone(config, alignment, name), nominal)) if config.run_while else readings
    # A slow channel may have no two samples of its own within the running time.
    if running.good.sum() < 2:
        return Habits(period_s=0, longest_gap_s=0, repeats=NEVER, stuck_after=NEVER, bad_after=NEVER)
    habits, timing = learn_habits(running, config.angle_of(name)), learn_series_habits(readings)
    habits = habits.changed(period_s=timing.period_s, longest_gap_s=timing.longest_gap_s, pace=timing.pace)
    habits = habits.changed(error_codes=alignment.error_codes.get(name, ()))
    if len(config.channels) == 1 and not config.covariates and not config.is_state_space:
        habits = habits.changed(longest_step=math.inf)  # with one healthy level, only the distance from it counts
    # A counter that stands still has a rate of 0, and that is a measurement.
    return habits.changed(repeats=NEVER, stuck_after=NEVER) if config.rate else habits


class MemberSensor:
    def __init__(
        self, key: int, config: WatchConfig, alignment: Alignment, name: str, habits: Habits, state: bytes | None
    ) -> None:
        prompt, patient, gate = unpack(state, 3)
        self._name = name
        # Frozen values are kept from the detectors at once; an alarm waits to hear whether the machine was running.
        self._prompt, self._patient = SensorJudge(key, name, habits, prompt), SensorJudge(key, name, habits, patient)
        saved = AlignerState.model_validate_json(gate) if gate else None
        self._gate = Aligner(*_alone(config, alignment, name), saved) if config.run_while else None

    def advance(self, readings: ReadingsByChannel) -> tuple[Readings, list[Episode]]:
        """This channel's readings with frozen values marked as bad, and its episodes that were raised or cleared."""
        own = readings[self._name]
        usable, episodes = self._prompt.advance(own)
        if self._gate:
            episodes = self._patient.advance(_while_running(self._gate.advance(readings)))[1]
        return replace(own, good=usable), episodes

    def save(self) -> bytes:
        gate = self._gate.save().model_dump_json().encode() if self._gate else b""
        return pack(self._prompt.save(), self._patient.save(), gate)


def _alone(config: WatchConfig, alignment: Alignment, name: str) -> tuple[WatchConfig, Alignment]:
    """A watch on just that channel, under the same run conditions."""
    own = WatchConfig(channels=(name,), run_while=config.run_while, settle=config.settle, wait=config.wait)
    max_age_us = tuple(alignment.max_age_us[config.members.index(member)] for member in own.members)
    return own, Alignment(max_age_us=max_age_us, error_codes=alignment.error_codes)


def _while_running(rows: Rows) -> Readings:
    values = rows.values[rows.running, 0]
    return Readings(rows.time_us[rows.running], values, np.isfinite(values))
