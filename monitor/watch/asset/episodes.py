"""What is done for one asset at a time, and only while it has something in alarm: its episodes and incidents."""

from collections.abc import Sequence
from dataclasses import replace

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.kinds import BIAS, HIGH, LOW
from monitor.core.arrays import Ints
from monitor.core.records import Record
from monitor.watch.asset.alarms import AssetAlarm, BiasAlarms, BiasState
from monitor.watch.asset.history import History
from monitor.watch.asset.incidents import Incident, Incidents, IncidentState
from monitor.watch.asset.model import AssetWatch
from monitor.watch.asset.suspect import Signatures
from monitor.watch.results import StepResult


class _Saved(Record):
    bias: BiasState = BiasState()
    incidents: IncidentState = IncidentState()


class AssetEpisodes:
    def __init__(self, key: int, watch: AssetWatch, signatures: Signatures, state: bytes | None) -> None:
        asset, saved = watch.model, _Saved.model_validate_json(state) if state else _Saved()
        self.names, self.watches, self._key = asset.names, watch.watches, key
        self._counters = {n for n, profile in asset.profiles.items() if profile.role == "counter"}
        # An angle is told from 0, or from minus half a turn if it was logged so.
        self._circles = {
            n: (-turn / 2 if profile.centre < 0 else 0.0, turn)
            for n, profile in asset.profiles.items()
            if (turn := profile.habits.turn)
        }
        self._bias = BiasAlarms([view.channel for view in asset.views], saved.bias)
        self._incidents = Incidents(asset, signatures, saved.incidents)

    @property
    def has_incident(self) -> bool:
        return self._incidents.is_open

    def save(self) -> bytes:
        return _Saved(bias=self._bias.save(), incidents=self._incidents.save()).model_dump_json().encode()

    def advance(
        self, time_us: Ints, shifts: Sequence[Episode], others: Sequence[AssetAlarm], history: History
    ) -> StepResult:
        """`shifts` are the episodes of its views in these rows, and `others` the alarms of the other checks."""
        latest = {alarm.key: alarm for alarm in others if self.watches[alarm.channel] is not None}
        biases = self._bias.advance(shifts, history, int(time_us[0]), int(time_us[-1]))
        alarms, incidents = self._incidents.advance(time_us, [*latest.values(), *biases], history)
        return StepResult(episodes=list(map(self._episode, alarms)), incidents=list(map(self._incident, incidents)))

    def _episode(self, alarm: AssetAlarm) -> Episode:
        watch, fields = self.watches[alarm.channel], {**vars(alarm), "channel": self.names[alarm.channel]}
        assert watch is not None
        del fields["view"]
        per_second = alarm.channel in self._counters and alarm.kind not in (HIGH.name, LOW.name)
        episode = Episode(watch=watch, per_second=per_second, **fields)
        if alarm.kind != BIAS.name or alarm.channel not in self._circles:
            return episode
        start, turn = self._circles[alarm.channel]
        observed, expected = ((value - start) % turn + start for value in (alarm.observed, alarm.expected))
        return replace(episode, observed=observed, expected=expected)

    def _incident(self, incident: Incident) -> IncidentEpisode:
        def named(channels: Sequence[int]) -> tuple[str, ...]:
            return tuple(self.names[n] for n in channels)

        return IncidentEpisode(
            watch=self._key,
            raised_us=incident.raised_us,
            changed_us=incident.changed_us,
            cleared_us=incident.cleared_us,
            suspect=self.names[incident.blame.suspect],
            channels=named(incident.channels),
            telling=self._episode(incident.telling),
            together=named(incident.blame.together),
            rivals=named(incident.blame.rivals),
        )
