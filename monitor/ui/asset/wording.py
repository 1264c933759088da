"""A machine's state, an incident's size and trend, and the time left, as Fleet, Asset and Incident put them."""

from collections.abc import Iterable, Mapping
from datetime import tzinfo

from monitor.alarms.departure import Departure, Trend
from monitor.alarms.finding import amount
from monitor.alarms.incident import Shelf
from monitor.alarms.incident_finding import figure_pair
from monitor.alarms.plain_words import TREND_WORDS, day_and_time, own_name, percent_words, without_jargon
from monitor.alarms.suppression import Suppression
from monitor.core.plurals import counted
from monitor.engine.services.machines import Course
from monitor.engine.services.outlooks import Outlook
from monitor.store.fleet import WatchState
from monitor.store.notices import StoredNotice
from monitor.store.unjudged import Unjudged
from monitor.ui.markup import Html, tag
from monitor.ui.words import WATCH_LOOKS, signed
from monitor.watch.limits import ChannelLimits

TREND_SYMBOLS: dict[Trend, str] = {"worse": "↗", "steady": "→", "easing": "↘"}
_NOTICES = {
    "unjudged": "is not judged: it is silent, frozen, in error or off",
    "above": "is higher than it ever was when healthy, so what follows it is judged less closely",
    "below": "is lower than it ever was when healthy, so what follows it is judged less closely",
    "faster": "is logged more often than it used to be",
    "slower": "is logged less often than it used to be",
    "drift": "is drifting slowly, as it also did when healthy",
}


def state_sentence(
    state: WatchState, counts: Mapping[WatchState, int], note: str, judged: bool, learned: int, to_learn: int
) -> str:
    """For a machine with no open incident. `note` and `learned` are those of its worst watch."""
    if state == "normal":
        return "Nothing unusual" if judged else "Watching; no sample has been judged yet"
    words = without_jargon(note) or WATCH_LOOKS[state].meaning
    if state == "learning" and not note:
        words = f"Learning what is normal: {min(learned, to_learn):,} of {to_learn:,} samples"
    elif state in ("shelved", "out-of-service"):
        words = "Its alarms call nobody"
    elif state == "untrusted":
        words = "What it learned as normal is doubtful. Ask an engineer to refit it"
    total = sum(counts.values())
    return words.rstrip(".") + (f" ({counts[state]:,} of {counted(total, 'sensor')})" if counts[state] < total else "")


def unjudged_words(unjudged: Unjudged, state: WatchState) -> str:
    """Without what the state has said already."""
    return without_jargon(" ".join(words for reason, words in unjudged.sentences.items() if reason != state))


def departure_words(departure: Departure) -> str:
    """Such as `+3.8 mm/s (+93%)`."""
    percent = percent_words(departure)
    return signed(departure.size, departure.unit) + (f" ({percent})" if percent else "")


def against_words(departure: Departure, is_limit: bool = False) -> str | None:
    """Such as `7.9 mm/s, expected 4.1 mm/s`."""
    if departure.observed is None or departure.expected is None:
        return None
    observed, expected = figure_pair(departure.observed, departure.expected, departure.unit)
    return f"{observed}, {'limit' if is_limit else 'expected'} {expected}"


def trend_mark(trend: Trend) -> Html:
    return tag(f"span.bw-trend.{trend}", tag("i", TREND_SYMBOLS[trend], aria_hidden="true"), TREND_WORDS[trend])


def trend_shown(course: Course | None, outlooks: Mapping[str, Outlook | None]) -> Trend | None:
    """A forecast looks at more of the history, and so sees a slow trend sooner."""
    if not (course and course.departure and course.incident.active):
        return None
    outlook = outlooks.get(course.alarm.channel)
    toward_limit = outlook and not outlook.reached and (outlook.side == "high") == (course.departure.size > 0)
    return "worse" if toward_limit and course.trend != "easing" else course.trend


def soonest(outlooks: Iterable[Outlook | None]) -> Outlook | None:
    return min(filter(None, outlooks), key=lambda one: one.likely_us - one.as_of_us, default=None)


def is_dated(outlook: Outlook, now_us: int) -> bool:
    """Whether a tenth of the time left has passed since the last sample, from which it is counted."""
    return not outlook.reached and now_us - outlook.as_of_us > (outlook.likely_us - outlook.as_of_us) / 10


def suppression_words(held: Suppression | Shelf, zone: tzinfo, now_us: int) -> str:
    what = "Out of service" if isinstance(held, Suppression) and held.kind == "out-of-service" else "Shelved"
    until = "" if held.until_us is None else f" until {day_and_time(held.until_us, zone, now_us)}"
    return f"{what} by {held.set_by}{until}: {held.reason}"


def limit_words(limits: ChannelLimits, unit: str) -> str:
    sides = (("Low", limits.low), ("High", limits.high))
    return ", ".join(f"{side} {exact(value, unit)}" for side, value in sides if value is not None)


def exact(value: float, unit: str) -> str:
    """A figure that somebody typed, with all its digits."""
    digits = f"{value:,.12g}"
    return amount(value, unit) if "e" in digits else f"{digits} {unit}".strip()


def notice_words(notice: StoredNotice, asset: str) -> str:
    if not notice.channel:
        return "The machine is stopped, so it is not judged"
    return f"{own_name(notice.channel, asset)} {_NOTICES.get(notice.cause, 'is not judged as usual')}"
