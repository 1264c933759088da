"""An alarm in one sentence."""

from collections.abc import Callable
from datetime import tzinfo
from decimal import Decimal
from functools import partial

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode
from monitor.alarms.incident_finding import episode_finding, stretch
from monitor.core.times import from_us


def amount(value: float, unit: str = "") -> str:
    """Three significant digits, and the unit.

    >>> amount(10345.6), amount(0.0000123456, "m")
    ('10,346', '0.0000123 m')
    """
    digits = f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"
    if 1e-12 < abs(value) < 1e-4:
        digits = f"{Decimal(digits):f}"
    return f"{digits} {unit}".strip()


def moment(time_us: int, zone: tzinfo, now_us: int | None = None) -> str:
    """A time with its zone. The date is left out if it is that of `now_us`."""
    local = from_us(time_us).astimezone(zone)
    today = now_us is not None and from_us(now_us).astimezone(zone).date() == local.date()
    return local.strftime("%H:%M:%S %Z" if today else "%Y-%m-%d %H:%M:%S %Z")


def period(start_us: int, end_us: int | None, zone: tzinfo, now_us: int | None = None) -> str:
    """`since` a time, or `from` one `to` another."""
    return stretch(start_us, end_us, partial(moment, zone=zone, now_us=now_us))


def finding(alarm: Alarm, zone: tzinfo, now_us: int | None = None) -> str:
    """Such as `0.42 mm/s above nominal since 14:02:10 CET`. Plain text, which may hold names."""
    subject = "" if alarm.channel == alarm.watch else f"{alarm.channel}: "
    return subject + facts_of(alarm, partial(moment, zone=zone, now_us=now_us))


def facts_of(alarm: Alarm, when: Callable[[int], str], normal: str = "nominal") -> str:
    """The finding without its channel. `when` words a time, and `normal` is the word for healthy."""
    cause = f"; likeliest cause: {suspect}" if (suspect := alarm.diagnosis.suspect) else ""
    if alarm.observed is not None and alarm.expected is not None:
        # In the words of its incident, without the channel's name: `Reads 7.9 mm/s where 4.1 mm/s is expected, ...`
        times = (alarm.raised_us, alarm.changed_us, alarm.cleared_us)
        episode = Episode(0, alarm.kind, "", *times, observed=alarm.observed, expected=alarm.expected)
        text = episode_finding(episode, when, alarm.unit).strip(" .")
        return text[0].upper() + text[1:] + cause
    what = alarm.traits.finding.replace("nominal", normal)
    if alarm.traits.is_shift and alarm.bias is not None:
        what = f"{amount(abs(alarm.bias), alarm.unit)} {'above' if alarm.bias >= 0 else 'below'} {normal}"
    return f"{what} {stretch(alarm.changed_us, alarm.cleared_us, when)}{cause}"
