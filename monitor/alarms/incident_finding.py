"""An asset model's incident in one sentence. It holds channel names, so show it as plain text."""

import math
from collections.abc import Callable

from monitor.alarms.episode import Episode, IncidentEpisode
from monitor.alarms.kinds import BAD_QUALITY, HIGH, LOW, NOISE, STUCK
from monitor.core.plurals import listed

_SENSOR_FACTS = {STUCK.name: "stuck at one value", BAD_QUALITY.name: "sending error codes or bad samples"}
_LIMIT_SIDES = {HIGH.name: "above", LOW.name: "below"}


def incident_finding(incident: IncidentEpisode, when: Callable[[int], str], unit: str = "") -> str:
    """Such as `oil reads 71.3 °C where 66.1 °C is expected, since 2025-03-01 14:02:10 UTC.`

    `when` words a time, and `unit` is that of the telling episode's channel.
    """
    text = _sentence(incident.telling, unit, incident.changed_us, incident.cleared_us, when)
    if incident.telling.channel != incident.suspect:
        text += f"; the likeliest cause is {incident.suspect}"
    if incident.together:
        text += f"; {listed(incident.together)} moved with it"
    if incident.rivals:
        text += f"; a fault of {listed(incident.rivals, last='or')} would explain it equally well"
    return f"{text}."


def episode_finding(episode: Episode, when: Callable[[int], str], unit: str = "") -> str:
    """The same for one of its episodes."""
    return f"{_sentence(episode, unit, episode.changed_us, episode.cleared_us, when)}."


def stretch(start_us: int, end_us: int | None, when: Callable[[int], str]) -> str:
    return f"since {when(start_us)}" if end_us is None else f"from {when(start_us)} to {when(end_us)}"


def _sentence(episode: Episode, unit: str, start_us: int, end_us: int | None, when: Callable[[int], str]) -> str:
    return f"{episode.channel} {_fact(episode, unit)}, {stretch(start_us, end_us, when)}"


def _fact(episode: Episode, unit: str) -> str:
    reads, has, be = ("reads", "has", "is") if episode.cleared_us is None else ("read", "had", "was")
    if episode.kind in _SENSOR_FACTS:
        return f"{be} {_SENSOR_FACTS[episode.kind]}"
    unit = f"{unit} a second".strip() if episode.per_second else unit
    observed, expected = figure_pair(episode.observed, episode.expected, unit)
    if episode.kind in _LIMIT_SIDES:
        return f"{reads} {observed}, {_LIMIT_SIDES[episode.kind]} its limit of {expected}"
    what = f"{has} noise of about" if episode.kind == NOISE.name else reads
    return f"{what} {observed} where {expected} {be} expected"


def figure_pair(observed: float, expected: float, unit: str) -> tuple[str, str]:
    """Both to the same place, and with enough digits to show their difference."""
    largest, gap = max(abs(observed), abs(expected)), abs(observed - expected)
    if not 1e-10 < largest < 1e15:
        return f"{observed:.4g} {unit}".strip(), f"{expected:.4g} {unit}".strip()
    places = min(max(2 - math.floor(math.log10(largest)), 1 - math.floor(math.log10(gap or largest)), 0), 12)
    first, second = (f"{round(value, places) + 0.0:,.{places}f} {unit}".strip() for value in (observed, expected))
    return first, second
