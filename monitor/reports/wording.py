"""The words that several kinds of report share."""

from collections.abc import Callable, Iterable

from monitor.alarms.alarm import Verdict
from monitor.alarms.departure import Departure, Trend
from monitor.alarms.finding import amount
from monitor.alarms.incident import Incident
from monitor.alarms.life_cycle import State
from monitor.alarms.plain_words import TREND_WORDS, percent_words, without_jargon
from monitor.core.plurals import counted, listed
from monitor.core.times import SECOND_US, duration_in_words

VERDICTS: dict[Verdict | None, str] = {
    "real-fault": "Real fault",
    "false-alarm": "False alarm",
    "planned-change": "Planned change",
    None: "",
}
_STATES: dict[State, str] = {
    "unacknowledged": "Going on, not acknowledged",
    "acknowledged": "Going on, acknowledged",
    "returned": "Ended, not acknowledged",
    "closed": "Ended and acknowledged",
}
_DEEDS = {
    "acknowledge": "Acknowledged",
    "comment": "Wrote a note",
    "shelve": "Shelved",
    "shelve incident": "Shelved",
    "unshelve": "Unshelved",
    "unshelve incident": "Unshelved",
    "take out of service": "Took it out of service",
    "return to service": "Returned it to service",
    "new normal": "Accepted it as the new normal",
    "add to nominal data": "Added its stretch to the healthy data",
    "import": "Imported",
    **{f"verdict: {verdict}": f"Judged it a {words.lower()}" for verdict, words in VERDICTS.items() if verdict},
}
MOST_CHARTS = 24  # of one machine
_MOST_NOTICES = 8


def period_words(start_us: int, end_us: int, when: Callable[[int], str]) -> str:
    return f"From {when(start_us)} to {when(end_us)}"


def lasting(start_us: int, end_us: int) -> str:
    return duration_in_words((end_us - start_us) / SECOND_US)


def state_words(incident: Incident) -> str:
    more = (incident.suppressed or "").replace("-", " "), "found late" * incident.found_late
    return "; ".join(filter(None, (_STATES[incident.state], *more)))


def deed_words(action: str) -> str:
    return _DEEDS.get(action) or without_jargon(action)


def trend_words(trend: Trend | None, latest: float | None = None, unit: str = "") -> str:
    """`latest` is the departure of the latest readings, which an alarm's own figure lags behind."""
    if trend is None:
        return "It cannot be told yet whether it is getting worse"
    if trend == "steady" or latest is None:
        return TREND_WORDS[trend]
    return f"{TREND_WORDS[trend]}: the latest readings are off by {departure_words(Departure(latest, unit))}"


def departure_words(departure: Departure | None) -> str:
    """Such as `+3.8 mm/s (+93%)`."""
    if departure is None:
        return ""
    size = f"{'−' if departure.size < 0 else '+'}{amount(abs(departure.size), departure.unit)}"
    return f"{size} ({percent})" if (percent := percent_words(departure)) else size


def part_words(suspect: str, *rivals: str) -> str:
    return f"{suspect}; but a fault of {listed(rivals, last='or')} would explain it as well" if rivals else suspect


def expectation_words(sources: str | None) -> str:
    """`sources` is empty for a sensor's own level, and None if nothing is expected of it."""
    if sources is None:
        return "No value is expected of it; only the sensor itself is checked"
    return f"Expected from {sources or 'its own usual level'}"


def no_incident(judged: int) -> str:
    """It speaks only for what was judged."""
    if judged:
        return f"No incident in the {counted(judged, 'sample')} that {'was' if judged == 1 else 'were'} judged."
    return "Nothing was judged, so this report cannot say that all is well."


def notice_sentences(notices: Iterable[tuple[str, int, int | None]], start_us: int, end_us: int) -> list[str]:
    """Each text once, with how often and how long it held in that period. The longest come first."""
    lasted_us: dict[str, list[int]] = {}
    for text, first_us, last_us in notices:
        until_us = end_us if last_us is None else min(last_us, end_us)
        lasted_us.setdefault(text, []).append(max(until_us - max(first_us, start_us), 0))
    sentences = [
        f"For {lasting(0, sum(own))}{f', in {len(own):,} stretches' * (len(own) > 1)}"
        + without_jargon(f": {text}")  # the colon keeps a name from being capitalised
        for text, own in sorted(lasted_us.items(), key=lambda item: -sum(item[1]))
    ]
    if (more := len(sentences) - _MOST_NOTICES) > 0:
        return [
            *sentences[:_MOST_NOTICES],
            f"{counted(more, 'shorter notice')} of this kind {'is' if more == 1 else 'are'} left out.",
        ]
    return sentences
