"""The views of the Alarms page for looking back: history, alarm load, and who did what."""

from collections.abc import Sequence
from functools import partial

import streamlit as st

from monitor.alarms.finding import amount, moment
from monitor.alarms.load import AlarmLoad, Flood
from monitor.core.plurals import counted
from monitor.core.times import DAY_US, SECOND_US, duration_in_words
from monitor.engine.running import running_engine
from monitor.store.alarms import AlarmFilter
from monitor.ui import address
from monitor.ui.alarms.figures import MOST_LANES, count_figure, counting_step_us, timeline_figure
from monitor.ui.alarms.tables import action_table, history_table
from monitor.ui.browser import chart, panel
from monitor.ui.markup import Content, Html, link, muted, section, table, tag, tile, tiles
from monitor.ui.time_range import pick_range, zoom_to
from monitor.ui.widgets import empty_page, live
from monitor.watch.selection import Span

REFRESH_S = 10.0
MOST_DRAWN = 300
LISTED = 10
LOGGED = 200
MANAGEABLE_AN_HOUR = 12  # for one operator, by ISA-18.2


def _pick_span() -> Span | None:
    """Ranges end now while data arrives, and else with the last alarm, so that old history opens on something."""
    engine = running_engine()
    if not (alarmed := engine.alarm_history.extent()):
        empty_page(
            "No alarm has been raised yet", "Each one is kept here, with its evidence and what was done about it."
        )
        return None
    margin_us = max((alarmed.end_us - alarmed.start_us) // 20, 60 * SECOND_US)
    now_us = engine.clock()
    flowing = engine.site_status().last_arrival_us is not None and now_us - alarmed.end_us < 30 * DAY_US
    end_us = max(now_us, alarmed.end_us) if flowing else alarmed.end_us + margin_us
    extent = Span(start_us=alarmed.start_us - margin_us, end_us=end_us)
    recent = extent.changed(start_us=max(extent.start_us, end_us - 30 * DAY_US)) if flowing else extent
    return pick_range(extent, recent, engine.settings.zone, ("1h", "8h", "1d", "7d", "30d"))


def _chart_counts(wanted: AlarmFilter, span: Span, floods: list[Flood]) -> None:
    engine, step_us = running_engine(), counting_step_us(span)
    counts = engine.alarm_history.count_by_time(wanted, span.start_us - span.start_us % step_us, step_us)
    figure = count_figure(counts, step_us, span, engine.settings.zone, floods)
    chart(figure, "alarm-counts", "Alarms raised over time", on_zoom=zoom_to)


@partial(live, every_s=REFRESH_S)
def show_history(wanted: AlarmFilter) -> None:
    engine = running_engine()
    zone = engine.settings.zone
    toolbar = st.container(horizontal=True, vertical_alignment="center", key="toolbar")
    with toolbar:
        if not (span := _pick_span()):
            return
    wanted = wanted.changed(start_us=span.start_us, end_us=span.end_us)
    if not (count := engine.alarm_history.count(wanted)):
        empty_page("No alarm matches", "Widen the time range, or clear a filter.")
        return
    export = partial(engine.exports.alarms_csv, wanted)
    label = f"Export {count:,} as CSV"
    toolbar.download_button(
        label, export, "alarms.csv", "text/csv", "export", icon=":material/download:", on_click="ignore"
    )
    drawn = engine.alarm_history.alarms(wanted) if count <= MOST_DRAWN else []
    if 0 < len({alarm.watch for alarm in drawn}) <= MOST_LANES:
        chart(timeline_figure(drawn, span, zone), "alarm-timeline", "When each watch was in alarm", on_zoom=zoom_to)
    else:
        _chart_counts(wanted, span, [])
    alarms = engine.alarm_history.alarms(wanted, "newest", address.ROWS_A_PAGE, address.first_row(count))
    notes = engine.alarm_history.notes([alarm.id for alarm in alarms])
    panel(history_table(alarms, notes, zone, engine.clock()), key="alarm-history")
    address.turn_pages(count)


@partial(live, every_s=REFRESH_S)
def show_load(asset: str | None) -> None:
    engine = running_engine()
    if not (span := _pick_span()):
        return
    load, zone = engine.alarm_history.load(span, asset), engine.settings.zone
    panel(load_tiles(load), key="load-tiles")
    _chart_counts(AlarmFilter(asset=asset, shown=True, start_us=span.start_us, end_us=span.end_us), span, load.floods)
    worst = [(_history_of(watch), f"{count:,}", f"{count / load.alarms:.0%}") for watch, count in load.worst]
    floods = [
        (moment(one.start_us, zone), duration_in_words((one.end_us - one.start_us) / SECOND_US), f"{one.alarms:,}")
        for one in load.floods[: -LISTED - 1 : -1]
    ]
    chattering = [(_history_of(watch),) for watch in load.chattering[:LISTED]]
    lists = (
        _listed("Worst offenders", ("Watch", "Alarms", "Share"), worst),
        _listed("Latest floods", ("Began", "Lasted", "Alarms"), floods),
        _listed("Chattering", ("Watch",), chattering),
    )
    panel(tag("div.bw-side-by-side", lists), key="load-lists")


def _history_of(watch: str) -> Html:
    return link(watch, "alarms", view="history", search=watch)


def _listed(title: str, headings: tuple[str, ...], rows: Sequence[Sequence[Content]]) -> Html:
    return tag("div", section(title), table(headings, rows) if rows else muted("None in this range."))


def load_tiles(load: AlarmLoad) -> Html:
    def counting(label: str, count: int, meaning: str) -> Html:
        return tile(label, f"{count:,}", meaning, "caution" if count else "calm")

    rate = f"{load.alarms:,} in all; one person manages about {MANAGEABLE_AN_HOUR} an hour"
    wait = "–" if load.median_acknowledge_s is None else duration_in_words(load.median_acknowledge_s)
    promised = f"{load.promised_false_alarms:,.2f}" if load.promised_false_alarms >= 0.01 else "under 0.01"
    promise = f"of {load.judged:,} with a verdict; promised for this time: {promised}"
    # Twice the standard deviation of a count, so that bad luck alone does not colour it.
    broken = load.false_alarms > load.promised_false_alarms + 2 * load.promised_false_alarms**0.5
    return tiles(
        tile(
            "Alarms an hour", amount(load.per_hour), rate, "caution" if load.per_hour > MANAGEABLE_AN_HOUR else "calm"
        ),
        counting("Floods", len(load.floods), "more than 10 alarms in 10 minutes"),
        counting("Chattering watches", len(load.chattering), "three alarms of a kind in 10 minutes"),
        counting("Day-old alarms", load.day_old, "still active after a day"),
        tile("Time to acknowledge", wait, "the median, for live alarms"),
        tile("False alarms", f"{load.false_alarms:,}", promise, "caution" if broken else "calm"),
    )


@partial(live, every_s=REFRESH_S)
def show_log() -> None:
    engine = running_engine()
    if actions := engine.alarm_history.actions(limit=LOGGED):
        title = section("Who did what", f"the latest {counted(len(actions), 'action')}")
        panel(title, action_table(actions, engine.settings.zone, engine.clock()), key="action-log")
    else:
        empty_page("Nobody has done anything yet", "Acknowledgements, verdicts, shelving and refits are recorded here.")
