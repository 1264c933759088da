"""The Fleet page's list of every watch."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import amount, moment
from monitor.alarms.incident import Shelf
from monitor.alarms.plain_words import alarm_sentence, without_jargon
from monitor.alarms.suppression import Suppression
from monitor.core.arrays import Floats
from monitor.engine.engine import Engine
from monitor.store.fleet import WatchState, WatchStatus
from monitor.ui.alarms.suppressed import in_force
from monitor.ui.asset.wording import suppression_words
from monitor.ui.channel.history import bias_unit
from monitor.ui.markup import Content, Html, joined, link, muted, section, tag
from monitor.ui.words import WATCH_LOOKS, ago, priority_mark, reading, signed, watch_link

_HEADINGS = {
    "Sensor": "",
    "State": "",
    "Finding": "",
    "Recent values": "",
    "Latest": "",
    "Evidence / threshold": "How strongly the data speaks for a shift. The tick marks the alarm threshold.",
    "Shift": "The estimated shift from normal. Without evidence it is only noise.",
    "Last data": "",
}


@dataclass(frozen=True)
class FleetRow:
    status: WatchStatus
    alarm: Alarm | None
    recent: Floats | None
    bias_unit: str
    held: Suppression | Shelf | None


def needs_attention(state: WatchState) -> bool:
    return WATCH_LOOKS[state].tone != "calm"


def sparkline(values: Floats | None) -> Html | None:
    if values is None or len(values) < 2:
        return None
    halves = values / 2  # so that the range of any two floats is finite
    spread = np.ptp(halves)
    heights = (halves - halves.min()) / spread if spread else np.full(len(values), 0.5)
    across = np.linspace(0, 120, len(values))
    points = " ".join(f"{x:.0f},{23 - 22 * height:.1f}" for x, height in zip(across, heights, strict=True))
    line = tag("polyline", points=points)
    return tag("svg.bw-sparkline", line, viewBox="0 0 120 24", preserveAspectRatio="none", aria_hidden="true")


def evidence_meter(statistic: float | None, threshold: float | None) -> Html | None:
    """The threshold lies at two thirds of the bar."""
    if statistic is None or not threshold or np.isnan(statistic):
        return None
    filled = tag("i", style=f"width:{np.clip(statistic / threshold / 1.5, 0, 1):.0%}")
    figure = f"{statistic:.1f}" if statistic < 100 else amount(statistic)
    return joined(tag("span.bw-meter", filled), figure, muted(f" / {threshold:.0f}"))


def watch_table(rows: Sequence[FleetRow], zone: tzinfo, now_us: int, learn_samples: int) -> Html:
    """`rows` come worst first. Within each of the two parts an asset's watches stay together."""
    body = []
    for urgent, title in ((True, "Needs attention"), (False, "The rest")):
        by_asset: dict[str, list[FleetRow]] = {}
        for row in rows:
            if needs_attention(row.status.state) == urgent:
                by_asset.setdefault(row.status.asset, []).append(row)
        if by_asset:
            body.append(tag("tr.bw-part", tag("td", section(title), colspan=len(_HEADINGS)), data_key=title))
        for together in by_asset.values():
            body += [_row(row, row is together[0], zone, now_us, learn_samples) for row in together]
    head = tag("tr", (tag("th", words, title=meaning or None) for words, meaning in _HEADINGS.items()))
    return tag("table.bw-table.bw-cards.bw-fleet", tag("thead", head), tag("tbody", body))


def _row(row: FleetRow, first_of_asset: bool, zone: tzinfo, now_us: int, learn_samples: int) -> Html:
    status, look = row.status, WATCH_LOOKS[row.status.state]
    judging = status.state not in ("learning", "paused", "failed", "off")
    shifted = row.alarm if row.alarm and row.alarm.active and row.alarm.traits.is_shift else None
    bias, unit = (shifted.bias, shifted.unit) if shifted else (status.bias, row.bias_unit)
    cells = (
        tag("td.name", watch_link(status.name)),
        tag("td", look.badge),
        tag("td.finding", _finding(row, zone, now_us, learn_samples)),
        tag("td", sparkline(row.recent)),
        tag("td.number", None if status.last_value is None else reading(status.last_value, status.unit)),
        tag("td.meter", evidence_meter(status.statistic, status.threshold) if judging else None),
        tag("td.number.bias", signed(bias, unit) if judging and bias is not None and np.isfinite(bias) else None),
        last_data(status.last_us, zone, now_us),
    )
    classes = f"tr.{look.tone}{'' if first_of_asset else '.same-asset'}"
    return tag(classes, cells, data_key=f"watch-{status.id}")


def _finding(row: FleetRow, zone: tzinfo, now_us: int, learn_samples: int) -> Content:
    status = row.status
    held = tag("div.bw-muted.bw-clamped", suppression_words(row.held, zone, now_us)) if row.held else None
    if row.alarm and (held or status.state in ("alarm", "sensor-fault", "returned")):
        about = "" if row.alarm.channel == status.name else f"{row.alarm.channel}: "
        sentence = about + alarm_sentence(row.alarm, zone, now_us)
        seen = None if status.unacknowledged else muted(" · acknowledged")
        priority = [muted(" · "), priority_mark("high")] if status.priority == "high" else None
        return link(sentence, "alarms", alarm=row.alarm.id), priority, seen, held
    if held:
        return held
    if status.state == "learning" and not status.note:
        return muted(f"{min(status.learned_samples, learn_samples):,} of {learn_samples:,} samples")
    note = without_jargon(status.note)
    return tag("span.bw-muted.bw-clamped", note, title=note) if note else None


def last_data(last_us: int | None, zone: tzinfo, now_us: int) -> Html:
    if last_us is None:
        return tag("td.seen", "never")
    return tag("td.seen", ago(last_us, now_us), title=moment(last_us, zone))


def rows_of(engine: Engine, statuses: Sequence[WatchStatus]) -> list[FleetRow]:
    alarms = engine.alarm_history.find(status.alarm for status in statuses if status.alarm)
    recent, held_by = engine.fleet.sparklines(statuses), in_force(engine)
    rows = []
    for status in statuses:
        members = status.config.members
        about = members[status.about] if status.about and status.about < len(members) else members[0]
        alarm = alarms.get(status.alarm) if status.alarm else None
        held = held_by(status.name, alarm.incident if alarm else None)
        rows.append(FleetRow(status, alarm, recent.get(status.name), bias_unit(engine, status, about), held))
    return rows
