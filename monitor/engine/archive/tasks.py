"""The work on one share. It writes nothing and depends on its files alone, so it may run anywhere, and twice."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from monitor.alarms.alarm import Alarm
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.core.times import iso
from monitor.engine.archive.merging import MergedFiles
from monitor.engine.archive.model_file import SavedModel
from monitor.engine.archive.survey import Share
from monitor.engine.chunks import Chunk, through
from monitor.engine.file_detection import FileDetection, ReadyWatch, judge, learn_by_itself
from monitor.offline.plan import plan_watches
from monitor.sources.batch import asset_of
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Selection


@dataclass(frozen=True)
class Recipe:
    """How each asset's watches are made."""

    settings: Mapping[str, Any]  # as `plan_watches` takes them, with channels named within their asset
    selection: Selection | None  # without one, each watch learns as a new channel does
    learn_samples: int
    largest_nominal: int


@dataclass
class Outcome:
    watches: int = 0
    samples: int = 0  # that a backtest judged
    models: dict[str, str] = field(default_factory=dict)  # of a fit: each watch's `SavedModel` as JSON
    alarms: list[Alarm] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def fit_share(share: Share, recipe: Recipe) -> Outcome:
    files = MergedFiles(share)
    found = _learn(share, files, recipe)
    models = {
        name: SavedModel(watch=name, nominal_end_us=one.after_us, fitted=one.fitted).model_dump_json()
        for name, one in found.learned.items()
    }
    return Outcome(len(models), models=models, notes=found.doubts() + _conflicts(files))


def backtest_share(
    share: Share, models: Recipe | Mapping[str, str], start_us: int | None, end_us: int | None
) -> Outcome:
    """Without `start_us`, a watch judges what follows its nominal samples."""
    files = MergedFiles(share)
    found = _learn(share, files, models) if isinstance(models, Recipe) else _load(share, models)
    if start_us is not None:
        found.learned = {name: replace(one, after_us=start_us - 1) for name, one in found.learned.items()}
    judge(_until(files.chunks(), end_us), sorted(found.learned), share.units, found)
    notes = found.doubts() + _conflicts(files)
    return Outcome(len(found.learned), sum(found.judged.values()), alarms=found.alarms, notes=notes)


def _until(chunks: Iterator[Chunk], end_us: int | None) -> Iterator[Chunk]:
    for chunk in chunks:
        kept = chunk if end_us is None else {name: through(readings, end_us) for name, readings in chunk.items()}
        yield kept
        if any(len(kept[name]) < len(chunk[name]) for name in chunk):
            return


def _load(share: Share, lines: Mapping[str, str]) -> FileDetection:
    found, used = FileDetection(), set[str]()
    for name, line in lines.items():
        model = SavedModel.model_validate_json(line)
        used.update(members := model.fitted.config.members)
        if lacking := [member for member in members if member not in share.units]:
            found.unwatched[name] = f'the folder has no channel "{lacking[0]}"'
        else:
            found.learned[name] = ReadyWatch(model.fitted, model.nominal_end_us)
    found.unwatched |= {name: "the file of models has none for it" for name in share.units if name not in used}
    return found


def _learn(share: Share, files: MergedFiles, recipe: Recipe) -> FileDetection:
    found, by_asset = FileDetection(), defaultdict(list)
    watches: dict[str, WatchConfig] = {}
    for name in share.units:
        by_asset[asset_of(name)].append(name)
    for asset, names in by_asset.items():
        try:
            watches |= _watches_of(asset, names, recipe.settings)
        except InputError as error:
            found.unwatched[asset or names[0]] = str(error).replace("data has no column", "it has no channel")
    if watches and recipe.selection:
        _learn_from_ranges(files.chunks(), watches, recipe.selection, recipe.largest_nominal, found)
    elif watches:
        learn_by_itself(files.chunks(), watches, recipe.learn_samples, "a healthy range with --include", found)
    return found


def _watches_of(asset: str, names: list[str], settings: Mapping[str, Any]) -> dict[str, WatchConfig]:
    prefix = f"{asset}/" if asset else ""
    watches = {}
    for name, config in plan_watches([name.removeprefix(prefix) for name in names], settings).watches.items():
        roles = {role: [prefix + one for one in getattr(config, role)] for role in ("channels", "covariates", "inputs")}
        run_while = [rule.changed(channel=prefix + rule.channel) for rule in config.run_while]
        watches[f"{prefix}{name}"] = config.changed(run_while=run_while, **roles)
    return watches


def _learn_from_ranges(
    chunks: Iterator[Chunk], watches: Mapping[str, WatchConfig], selection: Selection, limit: int, found: FileDetection
) -> None:
    parts: dict[str, list[Readings]] = {member: [] for config in watches.values() for member in config.members}
    counts = dict.fromkeys(parts, 0)
    for chunk in _until(chunks, selection.spans()[-1].end_us):
        for member in chunk.keys() & parts.keys():
            if counts[member] <= limit:
                counts[member] += len(selection.pick(chunk[member]))
                parts[member].append(selection.pick(chunk[member], held=True))
    for name, config in watches.items():
        lead = config.channels[0]
        if large := [member for member in config.members if counts[member] > limit]:
            found.unwatched[name] = f'the range holds more samples of "{large[0]}" than largest_nominal, {limit:,}'
        elif not counts[lead]:
            found.unwatched[name] = "it has no samples in the range"
        else:
            nominal = {one: selection.pick(Readings.joined(parts[one]), held=one != lead) for one in config.members}
            found.fit(name, config, nominal, int(nominal[lead].time_us[-1]))


def _conflicts(files: MergedFiles) -> list[str]:
    return [
        f'"{name}" has different values for one time in two files, first at {iso(time_us)}; the earlier file\'s were '
        "used. If the files are of different assets, give --asset-from."
        for name, time_us in files.conflicts_us.items()
    ]
