"""The report on a file's diagnosis, which has no home behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial

import numpy as np

from monitor.alarms.departure import Departure, trend_of
from monitor.alarms.episode import IncidentEpisode
from monitor.alarms.kinds import BIAS
from monitor.alarms.plain_words import day_and_time, without_jargon
from monitor.core.plurals import counted, listed
from monitor.core.times import SECOND_US
from monitor.engine.file_diagnosis import AssetDiagnosis, FileDiagnosis
from monitor.engine.reporting.reporter import MOST_ROWS
from monitor.engine.services.sensors import LATEST_SAMPLES
from monitor.reports.contents import Chart, Facts, Part, Report, Section, Stretch, Table
from monitor.reports.wording import (
    MOST_CHARTS,
    departure_words,
    expectation_words,
    no_incident,
    notice_sentences,
    part_words,
    period_words,
    trend_words,
)
from monitor.sources.files import FileReading
from monitor.watch.asset.wording import Wording, sources

_MOST_MACHINES = 10  # that get charts


@dataclass(frozen=True)
class _Machine:
    name: str
    found: AssetDiagnosis
    wording: Wording
    incidents: dict[int, IncidentEpisode]  # by their numbers in the whole file

    @property
    def judged(self) -> int:
        return sum(trace.judged for trace in self.found.traces.values())


def file_report(name: str, reading: FileReading, found: FileDiagnosis, zone: tzinfo, now_us: int) -> Report:
    """`found` must have kept its traces."""
    start_us, end_us = min(c.start_us for c in reading.channels), max(c.end_us for c in reading.channels)
    numbers, when = found.numbers, partial(day_and_time, zone=zone) if reading.is_dated else _second
    machines = [
        _Machine(a, own, replace(own.wording, when=when), {numbers[a, i.raised_us]: i for i in own.outcome.incidents})
        for a, own in found.assets.items()
    ]
    incidents = sorted((n, machine, one) for machine in machines for n, one in machine.incidents.items())
    going_on = [(n, machine, one) for n, machine, one in incidents if one.cleared_us is None]
    answer = no_incident(sum(one.judged for one in machines))
    if incidents:
        _, machine, one = (going_on or incidents)[-1]
        which = "Still going on at the end of the file" if going_on else "The latest"
        answer = f"{counted(len(incidents), 'incident')}. {which}: {machine.wording.incident(one)}"
    rows = [
        (str(n), machine.wording.incident(one), listed(one.channels[1:])) for n, machine, one in incidents[-MOST_ROWS:]
    ]
    sections = [Section(f"Incident {n}", [_facts(machine, one)]) for n, machine, one in going_on[:_MOST_MACHINES]]
    if len(incidents) > len(sections):
        sections.append(
            Section("All incidents", [Table(("Incident", "What was found", "Also in alarm"), rows, "", len(incidents))])
        )
    by_need = sorted(machines, key=lambda one: not one.incidents)
    sections += [_readings(machine, start_us, end_us, reading.is_dated) for machine in by_need[:_MOST_MACHINES]]
    remarks = [f"Not drawn: {listed([one.name for one in rest])}."] if (rest := by_need[_MOST_MACHINES:]) else []
    remarks += [sentence for one in machines for sentence in _drifts(one, start_us, end_us)]
    remarks += _doubts(machines)
    return Report(
        kind="Diagnosis of a file",
        title=name,
        period=period_words(start_us, end_us, when),
        answer=answer,
        needs_attention=bool(incidents),
        unjudged=_unjudged(reading, found, machines, start_us, end_us),
        sections=[*sections, Section("Remarks", remarks), Section("How the file was read", reading.notes)],
        made_us=now_us,
        zone=zone,
    )


def _second(time_us: int) -> str:
    return f"second {time_us / SECOND_US:,.12g}"


def _doubts(machines: Sequence[_Machine]) -> list[str]:
    """Each once, with all the sensors that it is about."""
    about: dict[str, list[str]] = {}
    for name, text in (doubt for one in machines for doubt in one.found.doubts):
        about.setdefault(text, []).append(name)
    return [f"{listed(names)}: {without_jargon(text)}" for text, names in about.items()]


def _unjudged(
    reading: FileReading, found: FileDiagnosis, machines: Sequence[_Machine], start_us: int, end_us: int
) -> list[str]:
    sentences = [without_jargon(note) for note in found.failures]
    known = {name for one in machines for name in one.found.asset.names}
    if others := [one.name for one in reading.channels if one.name not in known]:
        sentences.append(f"Left out: {listed(others)}.")
    for one in machines[:_MOST_MACHINES]:
        spans = [f"from {one.wording.when(s.start_us)} to {one.wording.when(s.end_us)}" for s in one.found.healthy]
        whose = f" of {one.name}" * (len(machines) > 1)
        sentences.append(f"The rows{whose} {listed(spans)} were taken as healthy, to learn what to expect.")
    if (more := len(machines) - _MOST_MACHINES) > 0:
        sentences.append(f"So was a stretch of {counted(more, 'more machine')}.")
    if passed := sum(one.found.judged - one.judged for one in machines):
        sentences.append(f"No value could be expected for {counted(passed, 'other sample')}.")
    notices = [
        (f"{one.name}: " * (len(machines) > 1 and not n.channel) + one.wording.notice(n), n.start_us, n.end_us)
        for one in machines
        for n in one.found.outcome.notices
        if n.kind != "drift"
    ]
    sentences += notice_sentences(notices, start_us, end_us)
    if any(one.found.doubts for one in machines):
        sentences.append("What some sensors are expected to read is in doubt: see the remarks.")
    if reading.rejected:
        sentences.append("Cells that could not be read were not judged: see how the file was read.")
    return sentences


def _drifts(machine: _Machine, start_us: int, end_us: int) -> list[str]:
    own = [one for one in machine.found.outcome.notices if one.kind == "drift"]
    return notice_sentences(((machine.wording.notice(n), n.start_us, n.end_us) for n in own), start_us, end_us)


def _facts(machine: _Machine, incident: IncidentEpisode) -> Facts:
    telling, when = incident.telling, machine.wording.when
    size = trend = None
    if telling.kind == BIAS.name:
        asset, difference = machine.found.asset, machine.found.traces[telling.channel].difference.line()
        band = asset.views[asset.first_views[asset.names.index(telling.channel)]].watch.bands[0]
        departure = Departure(
            telling.bias, machine.wording.unit(telling.channel), telling.expected, band.high - band.low
        )
        since = difference.value[(difference.time_us >= incident.changed_us) & np.isfinite(difference.value)]
        latest = float(np.median(since[-LATEST_SAMPLES:])) if len(since) else None
        size = f"{telling.channel}: {departure_words(departure)}"
        trend = trend_words(trend_of(since, telling.bias), latest, departure.unit)
    return Facts(
        [
            ("Which part", part_words(incident.suspect, *incident.rivals)),
            ("Since when", f"{when(incident.changed_us)}. The alarm came on {when(incident.raised_us)}."),
            ("How much", size or machine.wording.alarm(telling)),
            ("Trend", trend),
            ("Time left", "No date can be given, since a file has no limits."),
            ("Also in alarm", listed(incident.channels[1:])),
        ]
    )


def _readings(machine: _Machine, start_us: int, end_us: int, is_dated: bool) -> Section:
    asset, latest_first = machine.found.asset, list(machine.incidents.values())[::-1]
    names = list(dict.fromkeys([*(name for one in latest_first for name in one.channels), *asset.names]))
    unjudged = [one for one in machine.found.outcome.notices if one.kind == "not-judged"]
    parts: list[Part] = []
    for name in names[:MOST_CHARTS]:
        trace, view = machine.found.traces[name], asset.first_views.get(asset.names.index(name))
        stretches = [
            *(Stretch("healthy", one.start_us, one.end_us) for one in machine.found.healthy),
            *(Stretch("not-judged", one.start_us, one.end_us) for one in unjudged if one.channel in (None, name)),
            *(
                Stretch("incident", i.changed_us, i.cleared_us, str(n))
                for n, i in machine.incidents.items()
                if name in i.channels
            ),
        ]
        lines = trace.observed.line(), trace.expected.line()
        inputs = None if view is None else sources(asset, asset.views[view].expectations[0])
        title = f"{name}, its rate" if trace.is_rate else name
        chart = Chart(title, machine.wording.unit(name), start_us, end_us, *lines, stretches, is_dated=is_dated)
        parts.append(replace(chart, remark=expectation_words(inputs)))
        if latest_first and name == names[0] and inputs:
            parts.append(chart.less_expected(trace.difference.line()))
    parts += [f"Not drawn: {listed(rest)}."] if (rest := names[MOST_CHARTS:]) else []
    return Section(
        f"{machine.name}: readings against what was expected" if machine.name else "Readings against what was expected",
        parts,
    )
