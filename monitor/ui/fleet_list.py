"""The Fleet page's counts and its lists of assets and watches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import amount, finding, moment
from monitor.core.arrays import Floats
from monitor.store.fleet import AssetStatus, FleetFilter, WatchState, WatchStatus
from monitor.ui.markup import Content, Html, joined, link, muted, section, tag, tile, tiles
from monitor.ui.words import WATCH_LOOKS, ago, priority_mark, reading, signed, watch_link

ALWAYS_COUNTED: tuple[WatchState, ...] = ("alarm", "sensor-fault", "learning", "normal")
_HEADINGS = {
    "Watch": "",
    "State": "",
    "Finding": "",
    "Recent values": "",
    "Latest": "",
    "Evidence / threshold": "How strongly the data speaks for a shift. The tick marks the alarm threshold.",
    "Bias": "The estimated shift from nominal. Without evidence it is only noise.",
    "Last seen": "",
}


@dataclass(frozen=True)
class FleetRow:
    status: WatchStatus
    alarm: Alarm | None
    recent: Floats | None
    bias_unit: str


def needs_attention(state: WatchState) -> bool:
    return WATCH_LOOKS[state].tone != "calm"


def state_tiles(counts: Mapping[WatchState, int], wanted: FleetFilter) -> Html:
    """Each is a link that filters the list."""
    kept = {"asset": wanted.asset, "search": wanted.text or None}
    links = [link(tile("All watches", f"{sum(counts.values()):,}"), "fleet", current=not wanted.states, **kept)]
    for state, look in WATCH_LOOKS.items():
        if counts[state] or state in ALWAYS_COUNTED or state in wanted.states:
            face = tile(
                f"{look.symbol} {look.words}", f"{counts[state]:,}", tone=look.tone if counts[state] else "calm"
            )
            links.append(link(face, "fleet", current=state in wanted.states, state=state, **kept))
    return tiles(links)


def asset_table(assets: Sequence[AssetStatus], zone: tzinfo, now_us: int) -> Html:
    """An asset's name is a link to its watches."""
    rows = []
    for asset in assets:
        counts = [f"{look.words}: {asset.counts[s]:,}" for s, look in WATCH_LOOKS.items() if s in asset.counts]
        cells = (
            tag("td.name", link(asset.name, "fleet", asset=asset.name) if asset.name else muted("No asset")),
            tag("td", WATCH_LOOKS[asset.state].badge),
            tag("td", " · ".join(counts)),
            _last_seen(asset.last_us, zone, now_us),
        )
        rows.append(tag("tr", cells, data_key=f"asset-{asset.name}"))
    head = tag("tr", (tag("th", words) for words in ("Asset", "State", "Watches", "Last seen")))
    return tag("table.bw-table.bw-assets", tag("thead", head), tag("tbody", rows))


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
    for urgent, title in ((True, "Needs attention"), (False, "Nothing to do")):
        by_asset: dict[str, list[FleetRow]] = {}
        for row in rows:
            if needs_attention(row.status.state) == urgent:
                by_asset.setdefault(row.status.asset, []).append(row)
        if by_asset:
            body.append(tag("tr.bw-part", tag("td", section(title), colspan=len(_HEADINGS)), data_key=title))
        for together in by_asset.values():
            body += [_row(row, row is together[0], zone, now_us, learn_samples) for row in together]
    head = tag("tr", (tag("th", words, title=meaning or None) for words, meaning in _HEADINGS.items()))
    return tag("table.bw-table.bw-fleet", tag("thead", head), tag("tbody", body))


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
        _last_seen(status.last_us, zone, now_us),
    )
    classes = f"tr.{look.tone}{'' if first_of_asset else '.same-asset'}"
    return tag(classes, cells, data_key=f"watch-{status.id}")


def _finding(row: FleetRow, zone: tzinfo, now_us: int, learn_samples: int) -> Content:
    status = row.status
    if row.alarm and status.state in ("alarm", "sensor-fault", "returned"):
        seen = None if status.unacknowledged else muted(" · acknowledged")
        priority = [muted(" · "), priority_mark("high")] if status.priority == "high" else None
        return link(finding(row.alarm, zone, now_us), "alarms", alarm=row.alarm.id), priority, seen
    if status.state == "learning" and not status.note:
        return muted(f"{min(status.learned_samples, learn_samples):,} of {learn_samples:,} samples")
    return tag("span.bw-muted.bw-clamped", status.note, title=status.note) if status.note else None


def _last_seen(last_us: int | None, zone: tzinfo, now_us: int) -> Html:
    if last_us is None:
        return tag("td.seen", "never")
    return tag("td.seen", ago(last_us, now_us), title=moment(last_us, zone))
