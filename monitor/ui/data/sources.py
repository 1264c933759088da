"""How data is coming in: the store, each source, what was refused, and what is not judged."""

import math
from collections.abc import Sequence
from datetime import tzinfo

from monitor.alarms.finding import amount, moment
from monitor.core.plurals import counted
from monitor.core.times import SECOND_US, duration_in_words
from monitor.engine.engine import Engine
from monitor.engine.notify.trouble_words import headline, sentence
from monitor.engine.services.inflow import Flow, Holdings
from monitor.engine.settings import Retention
from monitor.sources.source import SourceState
from monitor.sources.table import SOURCE_TYPES
from monitor.store.fleet import WatchStatus
from monitor.store.samples import RejectedSample
from monitor.ui.markup import Content, Html, Tone, badge, joined, message, muted, section, table, tag, tile, tiles
from monitor.ui.words import WATCH_LOOKS, ago, watch_link

LITTLE_ROOM_BYTES = 1e9
FEW_DAYS = 30
LISTED = 10
QUIET_AFTER_US = 60 * SECOND_US
SOURCE_LOOKS: dict[SourceState, tuple[str, Tone, str]] = {
    "running": ("Running", "calm", "○"),
    "connecting": ("Connecting", "caution", "◔"),
    "retrying": ("Retrying", "warning", "◆"),
    "stopped": ("Stopped", "warning", "✕"),
}


def size_in_words(size_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size_bytes >= size:
            return amount(size_bytes / size, unit)
    return amount(size_bytes / 1e3, "kB")


def inflow_tiles(holdings: Holdings, retention: Retention, flows: Sequence[Flow], now_us: int) -> Html:
    last_us, source = max(((flow.last_us, flow.source) for flow in flows if flow.last_us), default=(None, ""))
    rejected, since = sum(flow.rejected for flow in flows), "since the server started"
    kept = f"in {counted(holdings.channels, 'channel')}, kept for {retention.samples or 'ever'}"
    return tiles(
        tile("Samples a second", amount(sum(flow.per_second for flow in flows)), "over the last minute"),
        tile("Last arrival", ago(last_us, now_us), f"by {source}") if last_us else tile("Last arrival", "none", since),
        tile("Rejected", f"{rejected:,}", since, "caution" if rejected else "calm"),
        tile("Samples stored", f"{holdings.samples:,}", kept),
        store_tile(holdings),
    )


def store_tile(holdings: Holdings) -> Html:
    growth = max(holdings.growth_bytes_per_day or 0, 0)
    days_left = holdings.free_bytes / growth if growth else math.inf
    details = [f"{size_in_words(holdings.free_bytes)} free"]
    if growth:
        details.append(f"grows {size_in_words(growth)} a day")
    if cramped := days_left < FEW_DAYS or holdings.free_bytes < LITTLE_ROOM_BYTES:
        details.append(f"full in {duration_in_words(days_left * 86400)}" if days_left < FEW_DAYS else "nearly full")
    return tile(
        "Size of the store", size_in_words(holdings.size_bytes), "; ".join(details), "warning" if cramped else "calm"
    )


def source_table(flows: Sequence[Flow], rejections: Sequence[RejectedSample], now_us: int) -> Html:
    """`rejections` come newest first; the latest of a source is its last error, unless it reports its own."""
    rows: list[Sequence[Content]] = []
    for flow in sorted(flows, key=lambda flow: flow.source):
        status = flow.status
        quiet = now_us - (flow.last_us or 0) > QUIET_AFTER_US
        state = badge(*SOURCE_LOOKS[status.state]) if status else badge("Quiet" if quiet else "Receiving", "calm", "○")
        refused = next((one.reason for one in rejections if one.source == flow.source and flow.rejected), None)
        left_out = ", ".join(f"{reason}: {count:,}" for reason, count in (status.counts if status else {}).items())
        rows.append(
            (
                (flow.source, status and tag("div.bw-muted", SOURCE_TYPES[status.kind].label)),
                state,
                amount(flow.per_second),
                ago(flow.last_us, now_us) if flow.last_us else "never",
                *(f"{count:,}" for count in (flow.stored, flow.duplicates, flow.rejected)),
                [tag("div", f"{count:,} {why}") for why, count in flow.not_judged.items() if count] or "0",
                ((status and status.last_error) or refused or "–", tag("div.bw-muted", left_out) if left_out else None),
            )
        )
    counts = ("Stored", "Repeats", "Rejected", "Not judged on arrival")
    return table(("Source", "State", "Samples a second", "Last arrival", *counts, "Last error"), rows)


def judging_section(engine: Engine) -> Html:
    """The monitor's own troubles, what is not judged, and the first watches that this is about."""
    site, zone = engine.site_status(), engine.settings.zone
    told = [one for one in site.troubles if one.kind != "source"][:LISTED]  # a source has its row in their table
    troubles = [message([tag("b", f"{headline([one])}. "), sentence(one, zone)], "warning") for one in told]
    title = section("Has all of it been judged?")
    if not site.unjudged.any:
        return joined(title, troubles, message("Nothing is waiting, and every watch judges what it gets.", "calm"))
    watches = engine.fleet.unjudged_watches(LISTED + 1)
    rows = [(watch_link(one.name), WATCH_LOOKS[one.state].badge, _why(one)) for one in watches[:LISTED]]
    return joined(
        title,
        troubles,
        message([tag("b", "Not all. "), site.unjudged.sentence]),
        table(("Watch", "State", "Why"), rows),
        muted(f"These are the first {LISTED}, worst first.") if len(watches) > LISTED else None,
    )


def _why(watch: WatchStatus) -> str:
    if watch.state == "learning" and not watch.note:
        return f"It has {counted(watch.learned_samples, 'sample')} to learn from so far."
    return watch.note or WATCH_LOOKS[watch.state].meaning


def rejection_table(rejections: Sequence[RejectedSample], zone: tzinfo) -> Html:
    rows = ((moment(one.time_us, zone), one.source, one.channel, str(one.place), one.reason) for one in rejections)
    return tag("div.bw-scroll", table(("When", "Source", "Channel", "Line or position", "Why"), rows))
