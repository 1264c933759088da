"""The Fleet page's counts, and its list of machines."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

from monitor.alarms.incident import Shelf
from monitor.alarms.plain_words import incident_sentence, own_name
from monitor.alarms.suppression import Suppression
from monitor.core.plurals import counted
from monitor.engine.services.machines import MachineRow
from monitor.engine.services.outlooks import Outlook
from monitor.sources.batch import asset_of
from monitor.store.fleet import FleetFilter, WatchState
from monitor.store.machines import MachineStatus, machine_key
from monitor.store.unjudged import Unjudged
from monitor.ui.alarms.incidents import acknowledge_button
from monitor.ui.alarms.tables import LATE
from monitor.ui.asset.wording import (
    is_dated,
    soonest,
    state_sentence,
    suppression_words,
    trend_mark,
    trend_shown,
    unjudged_words,
)
from monitor.ui.fleet.watch_list import last_data, sparkline
from monitor.ui.markup import Content, Html, link, muted, rows_table, tag, tile, tiles
from monitor.ui.words import WATCH_LOOKS, priority_mark, reading

ALWAYS_COUNTED: tuple[WatchState, ...] = ("alarm", "sensor-fault", "learning", "normal")
_HEADINGS = ("Machine", "State", "What is happening", "Trend", "Time left", "Last data", "")


def state_tiles(counts: Mapping[WatchState, int], wanted: FleetFilter, view: str | None) -> Html:
    """Each is a link that filters the list."""
    kept = {"view": view, "asset": wanted.asset, "search": wanted.text or None}
    every = tile(f"All {view or 'machines'}", f"{sum(counts.values()):,}")
    links = [link(every, "fleet", current=not wanted.states, **kept)]
    for state, look in WATCH_LOOKS.items():
        if counts[state] or state in ALWAYS_COUNTED or state in wanted.states:
            tone = look.tone if counts[state] else "calm"
            face = tile(f"{look.symbol} {look.words}", f"{counts[state]:,}", tone=tone)
            links.append(link(face, "fleet", current=state in wanted.states, state=state, **kept))
    return tiles(links)


@dataclass(frozen=True)
class MachineList:
    outlooks: Mapping[str, Outlook | None]  # by channel
    unjudged: Mapping[str, Unjudged]  # by asset
    in_force: Callable[[str, int | None], Suppression | Shelf | None]  # by watch and incident
    zone: tzinfo
    now_us: int
    learn_samples: int
    read_only: bool

    def table(self, rows: Sequence[MachineRow]) -> Html:
        by_machine = defaultdict(list)
        for channel, outlook in self.outlooks.items():
            by_machine[machine_key(asset_of(channel), channel)].append(outlook)
        ahead = [(row, soonest(by_machine[row.status.key])) for row in rows]
        ahead.sort(key=lambda pair: self._urgency(*pair))
        return rows_table("bw-machines", _HEADINGS, (self._row(*pair) for pair in ahead))

    def _urgency(self, row: MachineRow, outlook: Outlook | None) -> tuple[object, ...]:
        """Among equals on a page, the one with least time left comes first, and then one that is getting worse."""
        left_us = outlook.likely_us - outlook.as_of_us if outlook else math.inf
        return row.status.urgency, left_us, trend_shown(row.course, self.outlooks) != "worse"

    def _row(self, row: MachineRow, outlook: Outlook | None) -> Html:
        status, course, look = row.status, row.course, WATCH_LOOKS[row.status.state]
        trend = trend_shown(course, self.outlooks)
        cells = (
            tag("td.name", link(status.name, "asset", asset=status.key)),
            tag("td", look.badge),
            tag("td.finding", self._finding(row), self._caveats(row), _sensors(status)),
            tag("td", trend and trend_mark(trend), sparkline(course.sizes) if course else None),
            tag("td", _time_left(outlook, status.asset, self.now_us), data_label="Time left"),
            last_data(status.last_us, self.zone, self.now_us),
            tag("td.number", acknowledge_button(course.incident, self.read_only) if course else None),
        )
        return tag(f"tr.{look.tone}", cells, data_key=f"machine-{status.key}")

    def _finding(self, row: MachineRow) -> Content:
        status = row.status
        if not row.course:
            about = (status.note, status.judged, status.learned_samples, self.learn_samples)
            return muted(state_sentence(status.state, status.counts, *about))
        incident, more = row.course.incident, row.open_incidents - 1
        remarks = (
            priority_mark("high") if incident.priority == "high" else None,
            LATE.badge if incident.found_late else None,
            incident.acknowledged_by and f"acknowledged by {incident.acknowledged_by}",
            more and link(f"{more:,} more open", "asset", asset=status.key),
        )
        sentence = link(incident_sentence(incident, self.zone, self.now_us), "incident", id=incident.id)
        return sentence, [muted(" · ", remark) for remark in remarks if remark]

    def _caveats(self, row: MachineRow) -> Content:
        status, course = row.status, row.course
        held = self.in_force(*((course.alarm.watch, course.incident.id) if course else (status.worst[0].name, None)))
        unjudged = self.unjudged.get(status.asset) if status.asset else None
        words = unjudged and unjudged_words(unjudged, "alarm" if row.course else status.state)
        caveats = held and suppression_words(held, self.zone, self.now_us), words
        return [tag("div.bw-muted.bw-clamped", one, title=one) for one in caveats if one]


def _sensors(status: MachineStatus) -> Html:
    """Opens in place to the worst of them."""
    total = sum(status.counts.values())
    others = [
        f"{WATCH_LOOKS[s].words.lower()}: {n:,}" for s in WATCH_LOOKS if (n := status.counts.get(s, 0)) and n < total
    ]
    items = [
        tag(
            "li",
            link(own_name(one.name, status.asset), "channel", channel=one.name),
            WATCH_LOOKS[one.state].badge,
            muted(None if one.last_value is None else reading(one.last_value, one.unit)),
        )
        for one in status.worst
    ]
    more = link(f"See all {total:,}", "asset", asset=status.key) if total > len(items) else None
    return tag("details", tag("summary", " · ".join([counted(total, "sensor"), *others])), tag("ul", items), more)


def _time_left(outlook: Outlook | None, asset: str, now_us: int) -> Content:
    if not outlook:
        return None
    words = tag("b.bw-whole", outlook.time_left.capitalize(), title=outlook.phrase)
    return words, tag(
        "div.bw-muted", own_name(outlook.channel, asset), ", from the last data" * is_dated(outlook, now_us)
    )
