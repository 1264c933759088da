"""Incidents, alarms and notices in plain sentences. They hold channel names, so show them as plain text."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.finding import amount
from monitor.alarms.incident_finding import episode_finding, incident_finding
from monitor.core.plurals import listed
from monitor.core.times import duration_in_words
from monitor.watch.asset.model import Expectation, FittedAsset
from monitor.watch.results import Notice


def sources(asset: FittedAsset, expectation: Expectation) -> str:
    """What it is expected from; empty if nothing."""
    calendar = ["the time of day and week"] if expectation.calendar else []
    return listed([*(asset.channels[n].name for n in expectation.inputs), *calendar])


@dataclass(frozen=True)
class Wording:
    asset: FittedAsset
    when: Callable[[int], str]
    units: Mapping[str, str] = field(default_factory=dict)

    def incident(self, incident: IncidentEpisode) -> str:
        return incident_finding(incident, self.when, self.units.get(incident.telling.channel, ""))

    def alarm(self, episode: Episode) -> str:
        return episode_finding(episode, self.when, self.units.get(episode.channel, ""))

    def notice(self, notice: Notice) -> str:
        if notice.channel is None:
            return "The machine is stopped, so it is not judged."
        channel = self.asset.channels[self.asset.names.index(notice.channel)]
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

    def unit(self, name: str) -> str:
        """Of what is judged, which for a counter is its rate."""
        own = self.asset.channels[self.asset.names.index(name)]
        unit = self.units.get(own.name, "")
        return f"{unit} a second".strip() if own.profile and own.profile.role == "counter" else unit
