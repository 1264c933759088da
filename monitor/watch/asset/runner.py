"""The pipeline of one asset: screen → operating state → expect → checks → alarms → incidents.

Its output at a row depends on that row and earlier ones only: not on how the rows are cut into blocks, nor on where
the runner was saved and restored.
"""

from dataclasses import dataclass, field

import numpy as np

from monitor.checks.shift.table import DETECTORS
from monitor.core.arrays import Floats, Ints, Rows
from monitor.core.records import Record
from monitor.nominal.sensor.pace import SLOWER
from monitor.watch.asset.alarms import AssetAlarm, BiasAlarms, BiasState
from monitor.watch.asset.clock import local_us
from monitor.watch.asset.expect import Expecter, Residuals
from monitor.watch.asset.history import History
from monitor.watch.asset.incidents import Incident, Incidents, IncidentState
from monitor.watch.asset.limits import LimitCheck
from monitor.watch.asset.model import FittedAsset
from monitor.watch.asset.noise import NoiseCheck
from monitor.watch.asset.notices import Notice, Notices
from monitor.watch.asset.operating import OperatingState
from monitor.watch.asset.rows import as_spans
from monitor.watch.asset.saved_state import pack, unpack
from monitor.watch.asset.screening import Screen
from monitor.watch.asset.sensors import SensorCheck
from monitor.watch.asset.suspect import Signatures
from monitor.watch.check.shift_detection import ShiftDetection
from monitor.watch.results import Scores


@dataclass(frozen=True)
class Step:
    """What a block brought about. Alarms, incidents and notices are those that ended in it, and those that go on."""

    running_us: Ints
    residuals: Residuals
    scores: list[Scores]  # whose `watch` is the view
    alarms: list[AssetAlarm]
    incidents: list[Incident]
    notices: list[Notice]


@dataclass
class Outcome:
    """All that the steps so far have raised, each as it last stood."""

    _alarms: dict[tuple[int, int, str], AssetAlarm] = field(default_factory=dict)
    _incidents: dict[int, Incident] = field(default_factory=dict)
    _notices: dict[tuple[int, int, str], Notice] = field(default_factory=dict)

    def add(self, step: Step) -> None:
        self._alarms |= {alarm.key: alarm for alarm in step.alarms}
        self._incidents |= {incident.id: incident for incident in step.incidents}
        self._notices |= {notice.key: notice for notice in step.notices}

    @property
    def alarms(self) -> list[AssetAlarm]:
        return [self._alarms[key] for key in sorted(self._alarms)]

    @property
    def incidents(self) -> list[Incident]:
        return list(self._incidents.values())

    @property
    def notices(self) -> list[Notice]:
        return [self._notices[key] for key in sorted(self._notices)]


class _Open(Record):
    """The part of the state that is no array."""

    sensor_alarms: tuple[AssetAlarm, ...] = ()
    bias: BiasState = BiasState()
    incidents: IncidentState = IncidentState()


class AssetRunner:
    def __init__(self, asset: FittedAsset, state: bytes | None = None, *, scores: bool = False) -> None:
        """`state` is from `save`. With `scores`, all three detectors run and their output is returned."""
        self._zone, self._uses_calendar = asset.zone, asset.uses_calendar
        profiles, signatures = asset.profiles, Signatures(asset)
        self._limits, self._screen = LimitCheck(asset), Screen(profiles, len(asset.channels))
        self._operating, self._sensors = OperatingState(asset.stop_rule, profiles), SensorCheck(profiles)
        self._expecter, self._noise = Expecter(asset, signatures), NoiseCheck(asset.views)
        self._history, self._notices = History(len(asset.views)), Notices(asset)
        self._shift_parts = [f"shift.{n}" for n in range(len(asset.views))]
        saved = {} if state is None else unpack(state, self._arrays(), ["open", *self._shift_parts])
        self._shift = ShiftDetection(DETECTORS, all_detectors=scores, keep_scores=scores)
        for n, view in enumerate(asset.views):
            self._shift.add(n, view.watch, saved.get(self._shift_parts[n]))
        still_open = _Open.model_validate_json(saved["open"]) if saved else _Open()
        self._sensors.active = still_open.sensor_alarms
        self._bias = BiasAlarms([view.channel for view in asset.views], self._history, still_open.bias)
        self._incidents = Incidents(asset, signatures, self._history, still_open.incidents)

    def advance(self, time_us: Ints, values: Floats) -> Step:
        """Takes at least one row, later than all before. `values` is as `rows_of` gives it."""
        alarms = self._limits.advance(time_us, values)
        measured, paces = self._screen.measured(time_us, values)
        values = self._screen.sound(measured)
        running_us = self._operating.advance(time_us, values)
        alarms += self._sensors.advance(time_us, running_us, measured, values)
        clock_us = local_us(time_us, self._zone) if self._uses_calendar else time_us[:0]
        residuals = self._expecter.advance(time_us, clock_us, running_us, values, paces == SLOWER)
        loudness, noisy = self._noise.advance(time_us, residuals.level, residuals.precise)
        judged = ~np.isnan(residuals.level)
        # Loud noise must not pass for evidence of a shift, but it makes a true one no smaller.
        spans, readings = as_spans(time_us, residuals.level / loudness, judged)
        shifts = self._shift.advance(spans, readings, sensor_faults=False, biases=residuals.level[judged])
        self._history.show(time_us, residuals)
        alarms += noisy + self._bias.advance(shifts.episodes, int(time_us[0]), int(time_us[-1]))
        alarms, incidents = self._incidents.advance(time_us, alarms)
        self._history.keep()
        notices = self._notices.advance(time_us, running_us, values, paces, residuals)
        return Step(running_us, residuals, shifts.scores, alarms, incidents, notices)

    def save(self) -> bytes:
        alarms = tuple(self._sensors.active)
        still_open = _Open(sensor_alarms=alarms, bias=self._bias.save(), incidents=self._incidents.save())
        shifts = {name: self._shift.save(slot) for slot, name in enumerate(self._shift_parts)}
        return pack(self._arrays(), {"open": still_open.model_dump_json().encode(), **shifts})

    def _arrays(self) -> dict[str, Rows]:
        stages = {
            "limits": self._limits.state,
            "screen": self._screen.state,
            "operating": self._operating.state,
            "sensors": self._sensors.state,
            "expect": self._expecter.state,
            "noise": self._noise.state,
            "history": self._history.state,
            "notices": self._notices.state,
        }
        return {f"{stage}.{name}": array for stage, state in stages.items() for name, array in state.items()}
