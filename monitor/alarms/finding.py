"""An alarm in one sentence."""

from datetime import tzinfo

from monitor.alarms.alarm import Alarm
from monitor.alarms.episode import Episode
from monitor.alarms.incident_finding import episode_finding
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


def period(start_us: int, end_us: int | None, zone: tzinfo, now_us: int | None = None) -> str:
    """`since` a time, or `from` one `to` another."""
    start = moment(start_us, zone, now_us)
    return f"since {start}" if end_us is None else f"from {start} to {moment(end_us, zone, now_us)}"


def finding(alarm: Alarm, zone: tzinfo, now_us: int | None = None) -> str:
    """Such as `0.42 mm/s above nominal since 14:02:10 CET`. Plain text, which may hold names."""
    subject = "" if alarm.channel == alarm.watch else f"{alarm.channel}: "
    suspect = alarm.diagnosis.suspect
    return f"{subject}{_facts(alarm, zone, now_us)}" + (f"; likeliest cause: {suspect}" if suspect else "")


def _facts(alarm: Alarm, zone: tzinfo, now_us: int | None) -> str:
    if alarm.observed is not None and alarm.expected is not None:
        # In the words of its incident, without the channel's name: `Reads 7.9 mm/s where 4.1 mm/s is expected, ...`
        times = (alarm.raised_us, alarm.changed_us, alarm.cleared_us)
        episode = Episode(0, alarm.kind, "", *times, observed=alarm.observed, expected=alarm.expected)
        text = episode_finding(episode, lambda time_us: moment(time_us, zone, now_us), alarm.unit).strip(" .")
        return text[0].upper() + text[1:]
    what = alarm.traits.finding
    if alarm.traits.is_shift and alarm.bias is not None:
        what = f"{amount(abs(alarm.bias), alarm.unit)} {'above' if alarm.bias >= 0 else 'below'} nominal"
    return f"{what} {period(alarm.changed_us, alarm.cleared_us, zone, now_us)}"
