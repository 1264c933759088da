"""Asset models in the pipeline: align → expect → check → incidents, each step in one call for all assets."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.state_parts import Parts, part_of
from monitor.nominal.sensor.pace import SLOWER
from monitor.watch.asset.align import AssetAligner
from monitor.watch.asset.episodes import AssetEpisodes
from monitor.watch.asset.expect import AssetExpecter
from monitor.watch.asset.history import Histories
from monitor.watch.asset.limits import LimitCheck
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.noise import NoiseCheck
from monitor.watch.asset.notices import KINDS, PAUSES, Notices
from monitor.watch.asset.operating import OperatingStates
from monitor.watch.asset.rows import AssetRows, AssetTables
from monitor.watch.asset.screening import Screen
from monitor.watch.asset.sensors import AssetSensorCheck
from monitor.watch.asset.shifts import AssetShiftCheck
from monitor.watch.asset.suspect import Signatures
from monitor.watch.results import Notice, StepResult
from monitor.watch.routing import Samples
from monitor.watch.stage import Options

_Found = TypeVar("_Found")


class AssetStages:
    """They keep to the rules of a `Stage`, and run together because each check needs what the ones before it found."""

    def __init__(self, options: Options) -> None:
        self._align, self._screen, self._operating = AssetAligner(), Screen(), OperatingStates()
        self._limits, self._sensors, self._expect = LimitCheck(), AssetSensorCheck(), AssetExpecter()
        self._noise, self._shifts = NoiseCheck(), AssetShiftCheck(options)
        self._histories, self._notices = Histories(), Notices()
        self._parts: dict[str, AssetTables] = {
            "align": self._align,
            "limits": self._limits,
            "screen": self._screen,
            "operating": self._operating,
            "sensor": self._sensors,
            "expect": self._expect,
            "noise": self._noise,
            "shift": self._shifts,
            "history": self._histories,
            "notices": self._notices,
        }
        self._options = options
        self._episodes: dict[int, AssetEpisodes] = {}
        self._in_incident: set[int] = set()

    def __contains__(self, key: int) -> bool:
        return key in self._episodes

    def __len__(self) -> int:
        return len(self._episodes)

    def add(self, key: int, watch: AssetWatch, parts: Parts) -> None:
        """If this fails, the key is to be removed."""
        signatures = Signatures(watch.model)
        for step in (self._align, self._limits, self._screen, self._operating, self._sensors):
            step.add(key, watch)
        self._expect.add(key, watch, signatures)
        self._shifts.add(key, watch, part_of(parts, "shift"))
        for later in (self._noise, self._histories, self._notices):
            later.add(key, watch)
        for name, part in self._parts.items():
            part.restore(key, part_of(parts, name))
        self._episodes[key] = AssetEpisodes(key, watch, signatures, part_of(parts, "incidents"))
        if self._episodes[key].has_incident:
            self._in_incident.add(key)

    def remove(self, key: int) -> None:
        for part in self._parts.values():
            part.remove(key)
        self._episodes.pop(key, None)
        self._in_incident.discard(key)

    def save(self, key: int) -> Parts:
        parts = {name: (1, part.save(key)) for name, part in self._parts.items()}
        return parts | {"incidents": (1, self._episodes[key].save())}

    def waiting(self) -> list[int]:
        """The assets whose latest rows wait for a channel."""
        return self._align.waiting()

    def advance(self, samples: Samples, finished: bool) -> StepResult:
        """`samples` may hold other watches. An asset that fails gives nothing else, and is to be removed."""
        result, (late, stretches) = StepResult(), self._align.advance(samples, finished)
        for key, n, count in late:
            if (watch := self._episodes[key].watches[n]) is not None:
                result.late[watch] = count
        for rows, cells in stretches:
            self._judge(rows, cells, result)
        result.condense()
        if failed := [*result.failures]:
            result.drop([*failed, *(own for key in failed for own in self._episodes[key].watches if own is not None)])
        return result

    def _judge(self, rows: AssetRows, cells: Floats, result: StepResult) -> None:
        limit_alarms = self._limits.advance(rows, cells)
        measured, sound, paces = self._screen.advance(rows, cells)
        running_us = self._operating.advance(rows, sound)
        sensor_alarms = self._sensors.advance(rows, running_us, measured, sound)
        residuals = self._expect.advance(rows, running_us, sound, paces == SLOWER)
        self._shifts.give_expectations(rows, residuals, result)
        if not (self._options.raise_alarms or self._options.keep_scores):
            return
        loudness, noise_alarms = self._noise.advance(rows, residuals)
        shifts = _by_asset(self._shifts.advance(rows, residuals, loudness, result))
        if not self._options.raise_alarms:
            return
        others = _by_asset([*limit_alarms, *sensor_alarms, *noise_alarms])
        troubled = (self._in_incident | shifts.keys() | others.keys()) - result.failures.keys()
        for place in np.flatnonzero(np.isin(rows.keys, list(troubled))).tolist() if troubled else ():
            key, time_us = int(rows.keys[place]), rows.time_us[rows.starts[place] : rows.starts[place + 1]]
            own, history = self._episodes[key], self._histories.of(rows, place, residuals)
            try:
                result.add(own.advance(time_us, shifts[key], others[key], history))
            except Exception as error:  # one asset's trouble must not stop the others, nor cost a sample
                result.failures[key] = f"{type(error).__name__}: {error}"
            (self._in_incident.add if own.has_incident else self._in_incident.discard)(key)
        self._histories.keep(rows, residuals)
        notices, pauses = self._notices.advance(rows, running_us, sound, paces, residuals)
        for key, n, cause, start_us, end_us in notices:
            if n < 0 or self._episodes[key].watches[n] is not None or cause in ("above", "below"):
                channel = self._episodes[key].names[n] if n >= 0 else None
                result.notices.append(Notice(key, channel, KINDS[cause], cause, start_us, end_us))
        for key, n, pause in pauses:
            if (watch := self._episodes[key].watches[n]) is not None:
                result.pauses[watch] = PAUSES[pause]


def _by_asset(found: Iterable[tuple[int, _Found]]) -> defaultdict[int, list[_Found]]:
    grouped = defaultdict(list)
    for key, one in found:
        grouped[key].append(one)
    return grouped
