"""Fetches and lays out the charts of a machine's sensors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from monitor.alarms.incident import Incident
from monitor.alarms.plain_words import own_name
from monitor.engine.running import running_engine
from monitor.engine.services.machines import Machine
from monitor.engine.services.outlooks import Outlook
from monitor.engine.services.sensors import Sensor
from monitor.store.alarms import AlarmFilter
from monitor.store.notices import StoredNotice
from monitor.ui.asset.figure import Mark, Scene, legend, machine_figure
from monitor.ui.asset.scatter import scatter_figure
from monitor.ui.asset.wording import notice_words
from monitor.ui.browser import chart, panel
from monitor.ui.chart_style import Figure
from monitor.ui.markup import Html, section
from monitor.ui.time_range import is_fixed, zoom_to
from monitor.ui.widgets import kept
from monitor.watch.limits import ChannelLimits
from monitor.watch.selection import Span

POINTS = 700
MOST_ALARMS = 300


@dataclass(frozen=True)
class Drawing:
    timeline: Figure
    legend: Html
    scatter: Callable[[], tuple[str, Figure] | None]  # with its title; made once, after the timeline has been shown
    incidents: list[int]  # in the range, newest first
    notices: list[StoredNotice]

    def show_timeline(self) -> None:
        panel(self.legend, key="machine-legend")
        chart(self.timeline, "machine-chart", "The sensors over time, observed against expected", on_zoom=zoom_to)

    def show_scatter(self) -> None:
        if scatter := self.scatter():
            title, figure = scatter
            panel(section(title), key="scatter-title")
            chart(figure, "scatter-chart", f"{title}, when healthy and in this range")


def drawing(
    machine: Machine,
    sensors: Sequence[Sensor],
    span: Span,
    limits: Mapping[str, ChannelLimits],
    outlooks: Mapping[str, Outlook | None],
    departures: bool = False,
) -> Drawing:
    """At a refresh, drawn afresh only when something has changed by a pixel or more."""
    pixel_us = max((span.end_us - span.start_us) // POINTS, 1)
    limits = {one.channel: limits[one.channel] for one in sensors if one.channel in limits}
    # A range that somebody chose is kept to.
    wanted = () if departures or is_fixed() else limits
    fans = {name: outlook for name in wanted if (outlook := outlooks.get(name)) and not outlook.reached}
    depends_on = (
        [end_us // pixel_us for end_us in (span.start_us, span.end_us)],
        [(one.channel, min(one.status.last_us or 0, span.end_us) // pixel_us) for one in sensors],
        [(one.state, one.alarm, one.model, one.unit, one.waiting_from_us) for one in machine.watches],
        (limits, list(fans), departures),
    )
    return kept("drawing", depends_on, lambda: _draw(machine, sensors, span, limits, fans, departures))


def _draw(
    machine: Machine,
    sensors: Sequence[Sensor],
    span: Span,
    limits: Mapping[str, ChannelLimits],
    fans: Mapping[str, Outlook],
    departures: bool,
) -> Drawing:
    engine, first = running_engine(), sensors[0]
    whose = {"asset": machine.asset} if machine.asset else {"watch": machine.name}
    alarms = engine.alarm_history.alarms(AlarmFilter(**span.model_dump(), **whose), "newest", MOST_ALARMS)
    incidents = engine.machines.incidents(machine.key, span, known=[machine.course.incident] if machine.course else [])
    notices = engine.machines.notices(machine.asset, span)
    marks = _marks(machine.asset, first, incidents, notices, span)
    scene = Scene(span, engine.machines.curves(sensors, span, POINTS), alarms, marks, limits, fans, departures)

    @cache
    def scatter() -> tuple[str, Figure] | None:
        if not (relation := engine.machines.relation(first, span)):
            return None
        title = f"{first.name} against {own_name(relation.driver.name, machine.asset)}"
        return title, scatter_figure(first, relation, alarms)

    timeline = machine_figure(scene, engine.settings.zone)
    return Drawing(timeline, legend(scene), scatter, [one.id for one in incidents], notices)


def _marks(
    asset: str, first: Sensor, incidents: Sequence[Incident], notices: Sequence[StoredNotice], span: Span
) -> list[Mark]:
    found = [("Incidents", one.changed_us, one.cleared_us, f"Incident {one.id}") for one in incidents]
    found += [("Notices" if n.channel else "Stopped", n.start_us, n.end_us, notice_words(n, asset)) for n in notices]
    if model := first.model:
        words = "It learned from this stretch what is healthy"
        found += [("Learned", s.start_us, min(s.end_us, model.nominal_end_us), words) for s in model.selection.spans()]
    marks = []
    for lane, start_us, end_us, words in found:
        start_us, end_us = max(start_us, span.start_us), span.end_us if end_us is None else min(end_us, span.end_us)
        if start_us <= end_us:
            marks.append(Mark(lane, Span(start_us=start_us, end_us=end_us), words))
    return marks
