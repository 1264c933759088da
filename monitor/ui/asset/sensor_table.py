"""A machine's sensors: which moved first, how far each is from what is expected, and what that is expected from."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo

from monitor.alarms.plain_words import day_and_time
from monitor.core.times import SECOND_US, duration_in_words
from monitor.engine.services.machines import Machine
from monitor.engine.services.outlooks import Outlook
from monitor.engine.services.sensors import Sensor
from monitor.ui.asset.wording import against_words, departure_words, limit_words
from monitor.ui.markup import Content, Html, badge, link, muted, rows_table, tag
from monitor.ui.words import WATCH_LOOKS, reading
from monitor.watch.limits import ChannelLimits

_HEADINGS = ("Sensor", "State now", "Moved", "Departure", "Latest", "Expected from", "Limits", "")


def sensor_table(
    machine: Machine,
    sensors: Sequence[Sensor],
    limits: Mapping[str, ChannelLimits],
    outlooks: Mapping[str, Outlook | None],
    zone: tzinfo,
    now_us: int,
) -> Html:
    first = min(((s.moved_us, s.alarmed_us or 0) for s in machine.sensors if s.moved_us is not None), default=(0, 0))
    suspect, rows = machine.course.incident.suspect if machine.course else None, []
    for one in sensors:
        status, own, outlook = one.status, limits.get(one.channel), outlooks.get(one.channel)
        name = link(one.name, "asset", asset=machine.key, sensor=one.channel)
        limit = own and limit_words(own, status.unit)
        cells = (
            tag("td.name", name, [" ", badge("Suspect", "info")] if one.channel == suspect else None),
            tag("td", WATCH_LOOKS[status.state].badge),
            _cell("Moved", _moved(one, *first, zone, now_us)),
            _cell("Departure", _departure(one)),
            _cell("Latest", None if status.last_value is None else reading(status.last_value, status.unit)),
            _cell("Expected from", _expected_from(one)),
            _cell("Limits", limit and [limit, tag("div", tag("b", outlook.phrase)) if outlook else None]),
            tag("td.number", link("Evidence", "channel", channel=one.channel)),
        )
        rows.append(tag("tr", cells, data_key=f"sensor-{status.id}"))
    return rows_table("bw-sensors", _HEADINGS, rows)


def _cell(label: str, content: Content) -> Html:
    """The label shows where a narrow screen has no room for the headings."""
    return tag("td", content, data_label=label)


def _moved(sensor: Sensor, first_us: int, first_alarm_us: int, zone: tzinfo, now_us: int) -> Content:
    if sensor.moved_us is None:
        return None
    if sensor.moved_us > first_us:
        order = f"{duration_in_words((sensor.moved_us - first_us) / SECOND_US)} later"
    elif (later_us := (sensor.alarmed_us or 0) - first_alarm_us) > 0:
        order = f"As early, but alarmed {duration_in_words(later_us / SECOND_US)} later"
    else:
        order = "First"
    return order, tag("div.bw-muted", day_and_time(sensor.moved_us, zone, now_us))


def _departure(sensor: Sensor) -> Content:
    alarm, departure = sensor.alarm, sensor.departure
    if not departure:
        return alarm.traits.label if alarm else muted("Not judged now") if sensor.band else None
    # Once an alarm has cleared in an incident that goes on, the figures are the latest and not that alarm's.
    figured = alarm if alarm and alarm.traits.family == "process" and not sensor.is_typical else None
    noise = "" if not figured or figured.traits.is_shift or figured.traits.is_limit else " of noise"
    against = against_words(departure, bool(figured and figured.traits.is_limit))
    return tag("b" if figured else "span", departure_words(departure), noise), tag("div.bw-muted", against)


def _expected_from(sensor: Sensor) -> Content:
    if not sensor.model:
        return muted("Not learned yet")
    if sensor.expected_from is None:
        return muted("It may take any value; only the sensor is checked")
    return sensor.expected_from or "Its own usual level"
