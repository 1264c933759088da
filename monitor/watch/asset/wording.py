"""Incidents, alarms and notices in plain sentences. They hold channel names, so show them as plain text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from monitor.alarms.finding import amount
from monitor.core.plurals import listed
from monitor.core.times import duration_in_words
from monitor.watch.asset.alarms import AssetAlarm
from monitor.watch.asset.incidents import Incident
from monitor.watch.asset.model import Expectation, FittedAsset
from monitor.watch.asset.notices import Notice


def sources(asset: FittedAsset, expectation: Expectation) -> str:
    """What it is expected from; empty if nothing."""
    calendar = ["the time of day and week"] if expectation.calendar else []
    return listed([*(asset.channels[n].name for n in expectation.inputs), *calendar])


@dataclass(frozen=True)
class Wording:
    asset: FittedAsset
    when: Callable[[int], str]
    units: Mapping[str, str] = field(default_factory=dict)

    def incident(self, incident: Incident) -> str:
        """Such as `oil reads 71.3 °C where 66.1 °C is expected, since 2025-03-01 14:02:10 UTC.`"""
        blame, telling = incident.blame, incident.telling
        text = f"{self._fact(telling)}, {self._span(incident.changed_us, incident.cleared_us)}"
        if telling.channel != blame.suspect:
            text += f"; the likeliest cause is {self._names([blame.suspect])}"
        if blame.together:
            text += f"; {self._names(blame.together)} moved with it"
        if blame.rivals:
            text += f"; a fault of {self._names(blame.rivals, 'or')} would explain it equally well"
        return f"{text}."

    def alarm(self, alarm: AssetAlarm) -> str:
        return f"{self._fact(alarm)}, {self._span(alarm.changed_us, alarm.cleared_us)}."

    def notice(self, notice: Notice) -> str:
        if notice.channel is None:
            return "The machine is stopped, so it is not judged."
        channel = self.asset.channels[notice.channel]
        name, profile, unit = channel.name, channel.profile, self.unit(notice.channel)
        if not profile:
            return f"{name} is not judged: it had too few nominal samples."
        if notice.cause == "unjudged":
            return f"{name} is not judged: it is silent, frozen, in error or off, or too little is known of its inputs."
        if notice.cause == "drift":
            return f"{name} is drifting slowly, as it did in the nominal data, and is now beyond where it was then."
        if notice.cause in ("faster", "slower"):
            period = duration_in_words(profile.habits.period_s)
            effect = "its samples are thinned to that" if notice.cause == "faster" else "its noise is not judged"
            return f"The logging period of {name} changed: it is {notice.cause} than every {period}, so {effect}."
        return (
            f"{name} is {notice.cause} its nominal range of {amount(profile.low)} to {amount(profile.high, unit)}, so "
            "the channels that follow it are judged less closely."
        )

    def unit(self, channel: int) -> str:
        """Of what is judged, which for a counter is its rate."""
        own = self.asset.channels[channel]
        unit = self.units.get(own.name, "")
        return f"{unit} a second".strip() if own.profile and own.profile.role == "counter" else unit

    def _fact(self, alarm: AssetAlarm) -> str:
        channel, unit = self.asset.channels[alarm.channel], self.unit(alarm.channel)
        name, (reads, has, be) = (
            channel.name,
            ("reads", "has", "is") if alarm.cleared_us is None else ("read", "had", "was"),
        )
        if alarm.kind in ("stuck", "bad-quality"):
            return (
                f"{name} {be} {'stuck at one value' if alarm.kind == 'stuck' else 'sending error codes or bad samples'}"
            )
        if alarm.kind in ("high", "low"):
            observed, limit = _pair(alarm.observed, alarm.expected, self.units.get(name, ""))
            return f"{name} {reads} {observed}, {'above' if alarm.kind == 'high' else 'below'} its limit of {limit}"
        values = alarm.observed, alarm.expected
        if alarm.kind == "bias" and channel.profile and (turn := channel.profile.habits.turn):
            start = -turn / 2 if channel.profile.centre < 0 else 0.0
            values = (values[0] - start) % turn + start, (values[1] - start) % turn + start
        observed, expected = _pair(*values, unit)
        what = f"{has} noise of about" if alarm.kind == "noise" else reads
        return f"{name} {what} {observed} where {expected} {be} expected"

    def _span(self, start_us: int, end_us: int | None) -> str:
        return (
            f"since {self.when(start_us)}" if end_us is None else f"from {self.when(start_us)} to {self.when(end_us)}"
        )

    def _names(self, channels: Sequence[int], last: str = "and") -> str:
        return listed([self.asset.channels[n].name for n in channels], last=last)


def _pair(observed: float, expected: float, unit: str) -> tuple[str, str]:
    """Both to the same place, and with enough digits to show their difference."""
    largest, gap = max(abs(observed), abs(expected)), abs(observed - expected)
    if not (gap and 1e-6 < largest < 1e12):
        return f"{observed:.4g} {unit}".strip(), f"{expected:.4g} {unit}".strip()
    places = int(np.clip(max(2 - np.floor(np.log10(largest)), 1 - np.floor(np.log10(gap))), 0, 12))
    first, second = (f"{round(value, places) + 0.0:,.{places}f} {unit}".strip() for value in (observed, expected))
    return first, second
