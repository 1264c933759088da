"""Whole machines in a file, with no home: a model for each asset, fed the file's batches in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial

import numpy as np

from monitor.alarms.finding import moment
from monitor.core.block import block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.engine.chunks import Chunk, chunks_of
from monitor.engine.services.first_stretch import first_stretch
from monitor.engine.services.importing import nominal_spans
from monitor.engine.traces import Trace
from monitor.sources.batch import asset_of
from monitor.sources.files import FileReading
from monitor.watch.asset.clock import zone_name
from monitor.watch.asset.fit.fitting import fit_model
from monitor.watch.asset.fit.nominal_data import times_of
from monitor.watch.asset.model import FittedAsset, Role
from monitor.watch.asset.outcome import Outcome, running_alone
from monitor.watch.asset.wording import Wording
from monitor.watch.config import DetectionSettings
from monitor.watch.results import StepResult
from monitor.watch.selection import Selection, Span


@dataclass(frozen=True)
class Request:
    channels: Sequence[str]
    settings: DetectionSettings
    zone: tzinfo  # of the plant's clocks
    roles: Mapping[str, Role]
    nominal_rows: int | None
    include: Selection | None
    largest_nominal: int  # samples of one channel
    keep_traces: bool = False  # for charts


@dataclass
class AssetDiagnosis:
    asset: FittedAsset
    wording: Wording
    healthy: list[Span] = field(default_factory=list)  # the nominal ranges, as far as they hold rows
    traces: dict[str, Trace] = field(default_factory=dict)  # by channel; empty unless they were asked for
    outcome: Outcome = field(default_factory=Outcome)
    judged: int = 0  # samples

    @property
    def doubts(self) -> list[tuple[str, str]]:
        """The grave findings of the fit, each after its channel."""
        return [
            (channel.name, one.text)
            for channel in self.asset.channels
            for one in channel.report.findings
            if one.level in ("warning", "untrusted")
        ]

    def add(self, result: StepResult) -> None:
        self.outcome.add(result)
        for table in result.expectations:
            for key in np.unique(table.watch).tolist():
                own = table.watch == key
                self.traces[self.asset.names[key]].add_judged(
                    table.time_us[own], table.observed[own], table.expected[own]
                )


@dataclass
class FileDiagnosis:
    assets: dict[str, AssetDiagnosis] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # which rows were nominal, and all that casts doubt on "no incident"
    failures: list[str] = field(default_factory=list)  # the notes on assets that could not be fitted

    @property
    def numbers(self) -> dict[tuple[str, int], int]:
        """Each incident's, by its asset and `raised_us`. They count from 1 in the order of raising, over all assets."""
        raised = sorted((one.raised_us, asset) for asset, own in self.assets.items() for one in own.outcome.incidents)
        return {(asset, raised_us): number for number, (raised_us, asset) in enumerate(raised, 1)}


def diagnose_file(reading: FileReading, request: Request, progress: Callable[[float], None]) -> FileDiagnosis:
    """Judges all that lies outside the nominal ranges. An asset that cannot be fitted costs no other."""
    members: dict[str, list[str]] = {}
    for name in request.channels:
        members.setdefault(asset_of(name), []).append(name)
    selections = {asset: _nominal_range(reading, names, request) for asset, names in members.items()}
    nominal = _gather(reading, {name: selections[asset_of(name)] for name in request.channels}, request.largest_nominal)
    found, when = FileDiagnosis(), partial(moment, zone=request.zone)
    units = {channel.name: channel.unit for channel in reading.channels}
    zone = zone_name(request.zone) if reading.is_dated else None
    for asset, names in members.items():
        own = {name: nominal.pop(name) for name in names}
        try:
            fitted = fit_model(own, request.settings, zone, request.roles, {}, when)
        except InputError as error:
            if len(members) == 1:
                raise
            found.failures.append(f'"{asset}" was not judged: {error}')
            found.notes.append(found.failures[-1])
            continue
        time_us, traces = times_of(list(own.values())), _traces(reading, fitted) if request.keep_traces else {}
        within = (time_us[(one.start_us <= time_us) & (time_us <= one.end_us)] for one in selections[asset].spans())
        healthy = [Span(start_us=int(rows[0]), end_us=int(rows[-1])) for rows in within if len(rows)]
        found.assets[asset] = AssetDiagnosis(fitted, Wording(fitted, when, units), healthy, traces)
        found.notes.append(_nominal_note(asset if len(members) > 1 else "", time_us, request))
    if not found.assets:
        raise InputError(f"nothing can be judged. {found.notes[0]}")
    _judge(_whole_rows(chunks_of(reading)), found, selections, lambda done: progress(done / max(reading.samples, 1)))
    for asset, own_diagnosis in found.assets.items():
        if not own_diagnosis.judged:
            found.notes.append(f"{asset or 'The file'} has no rows but the nominal ones, so nothing was judged.")
        found.notes += [f'"{name}": {text}' for name, text in own_diagnosis.doubts]
    return found


def _traces(reading: FileReading, fitted: FittedAsset) -> dict[str, Trace]:
    span_us = max(one.end_us for one in reading.channels) - min(one.start_us for one in reading.channels)
    return {c.name: Trace(span_us, is_rate=bool(c.profile and c.profile.role == "counter")) for c in fitted.channels}


def _nominal_range(reading: FileReading, names: Sequence[str], request: Request) -> Selection:
    if request.include:
        return request.include
    first = first_stretch(reading, names, request.largest_nominal)
    if request.nominal_rows is None:
        return Selection(include=(first,))
    # In a long file each channel has rows of its own, and the slowest must have had its share.
    spans, start_us = nominal_spans(reading, request.nominal_rows), first.start_us
    return Selection.between(start_us, max((spans[n].end_us for n in names if n in spans), default=start_us))


def _gather(reading: FileReading, selections: Mapping[str, Selection], largest: int) -> dict[str, Readings]:
    parts: dict[str, list[Readings]] = {name: [] for name in selections}
    last_us = max(span.end_us for selection in selections.values() for span in selection.include)
    for chunk in chunks_of(reading):
        for name in chunk.keys() & parts.keys():
            parts[name].append(selections[name].pick(chunk[name]))
            if sum(map(len, parts[name])) > largest:
                raise InputError(f'"{name}" has too many nominal samples; the limit (largest_nominal) is {largest:,}')
        if any(len(own) and own.time_us[0] > last_us for own in chunk.values()):
            break
    return {name: Readings.joined(own) for name, own in parts.items()}


def _nominal_note(asset: str, time_us: np.ndarray, request: Request) -> str:
    first, last = (moment(int(end), request.zone) for end in time_us[[0, -1]])
    note = f"The nominal data{f' of {asset}' * bool(asset)} is {len(time_us):,} rows, from {first} to {last}."
    if request.include or request.nominal_rows is not None:
        return note
    return f"{note} That first stretch was taken as healthy; choose another with --nominal-rows or --include."


def _whole_rows(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Holds back the samples of each chunk's last time, as the next chunk may have more of that row."""
    held: Chunk = {}
    for chunk in chunks:
        joined = {**held, **{name: Readings.joined([held.get(name, own[:0]), own]) for name, own in chunk.items()}}
        last_us = max((own.time_us[-1] for own in joined.values() if len(own)), default=0)
        yield {name: own[own.time_us < last_us] for name, own in joined.items()}
        held = {name: own[own.time_us == last_us] for name, own in joined.items()}
    yield held


def _judge(
    chunks: Iterable[Chunk], found: FileDiagnosis, selections: Mapping[str, Selection], progress: Callable[[int], None]
) -> None:
    running = {
        asset: running_alone(own.asset, keep_expectations=bool(own.traces)) for asset, own in found.assets.items()
    }
    done = 0
    for chunk in chunks:
        for asset, own in found.assets.items():
            given = {name: chunk[name] for name in own.asset.names if name in chunk}
            picked = selections[asset].pick
            block = block_of({name: one[~np.isin(one.time_us, picked(one).time_us)] for name, one in given.items()})
            own.add(running[asset].advance(block))
            for name in given.keys() & own.traces.keys():
                own.traces[name].add_readings(given[name])
            own.judged += len(block.readings)
        progress(done := done + sum(map(len, chunk.values())))
    for asset, own in found.assets.items():
        own.add(running[asset].finish())
