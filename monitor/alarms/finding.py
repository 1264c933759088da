"""An alarm in one sentence."""

from datetime import tzinfo

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode
from monitor.alarms.incident_finding import _fact
from monitor.core.times import from_us


def amount(value: float, unit: str = "") -> str:
    """Three significant digits, and the unit."""
    digits = f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{digits} {unit}".strip()


def moment(time_us: int, zone: tzinfo, now_us: int | None = None) -> str:
    """A time with its zone. The date is left out if it is that of `now_us`."""
    local = from_us(time_us).astimezone(zone)
    today = now_us is not None and from_us(now_us).astimezone(zone).date() == local.date()
    return local.strftime("%H:%M:%S %Z" if today else "%Y-%m-%d %H:%M:%S %Z")


def finding(alarm: Alarm, zone: tzinfo, now_us: int | None = None) -> str:
    """Such as `0.42 mm/s above nominal since 14:02:10 CET`. Plain text, which may hold names."""
    onset = moment(alarm.changed_us, zone, now_us)
    when = f"since {onset}" if alarm.cleared_us is None else f"from {onset} to {moment(alarm.cleared_us, zone, now_us)}"
    what = alarm.traits.finding
    if alarm.observed is not None and alarm.expected is not None:
        what = _against_expected(alarm, alarm.observed, alarm.expected)
    elif alarm.traits.is_shift and alarm.bias is not None:
        what = f"{amount(abs(alarm.bias), alarm.unit)} {'above' if alarm.bias >= 0 else 'below'} nominal"
    subject = "" if alarm.channel == alarm.watch else f"{alarm.channel}: "
    suspect = alarm.diagnosis.suspect
    return f"{subject}{what} {when}" + (f"; likeliest cause: {suspect}" if suspect else "")


def _against_expected(alarm: Alarm, observed: float, expected: float) -> str:
    """Such as `Reads 7.9 mm/s where 4.1 mm/s is expected,` in the words of the alarm's incident."""
    times = (alarm.raised_us, alarm.changed_us, alarm.cleared_us)
    fact = _fact(Episode(0, alarm.kind, alarm.channel, *times, observed=observed, expected=expected), alarm.unit)
    return f"{fact[0].upper()}{fact[1:]},"
