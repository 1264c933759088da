"""Fits and backtests the watches of one partition. A task writes nothing, so it may run anywhere, and twice."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from monitor.alarms.alarm import Alarm
from monitor.core.errors import InputError
from monitor.engine.archive.merging import MergedFiles
from monitor.engine.archive.model_file import SavedModel
from monitor.engine.archive.survey import Partition
from monitor.engine.file_detection import FileDetection, ReadyWatch, judge, learn_by_itself
from monitor.offline.plan import plan_watches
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
class WatchResults:
    watches: int = 0
    samples: int = 0  # that a backtest judged
    models: dict[str, str] = field(default_factory=dict)  # of a fit: each watch's `SavedModel` as JSON
    alarms: list[Alarm] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def fit_partition(partition: Partition, recipe: Recipe) -> WatchResults:
    files = MergedFiles(partition)
    found = _learn(partition, files, recipe)
    models = {
        name: SavedModel(watch=name, nominal_end_us=one.after_us, fitted=one.fitted).model_dump_json()
        for name, one in found.learned.items()
    }
    return WatchResults(len(models), models=models, notes=found.doubts() + files.notes())


def backtest_partition(
    partition: Partition, models: Recipe | Mapping[str, str], start_us: int | None, end_us: int | None
) -> WatchResults:
    """Without `start_us`, a watch judges what follows its nominal samples."""
    files = MergedFiles(partition)
    found = _learn(partition, files, models) if isinstance(models, Recipe) else _load(partition, models)
    if start_us is not None:
        found.learned = {name: replace(one, after_us=start_us - 1) for name, one in found.learned.items()}
    judge(files.chunks(end_us), sorted(found.learned), partition.units, found)
    notes = found.doubts() + files.notes()
    return WatchResults(len(found.learned), sum(found.judged.values()), alarms=found.alarms, notes=notes)


def _load(partition: Partition, lines: Mapping[str, str]) -> FileDetection:
    found, used = FileDetection(), set[str]()
    for name, line in lines.items():
        model = SavedModel.model_validate_json(line)
        used.update(members := model.fitted.config.members)
        if lacking := [member for member in members if member not in partition.units]:
            found.unwatched[name] = f'the folder has no channel "{lacking[0]}"'
        else:
            found.learned[name] = ReadyWatch(model.fitted, model.nominal_end_us)
    found.unwatched |= {name: "the file of models has none for it" for name in partition.units if name not in used}
    return found


def _learn(partition: Partition, files: MergedFiles, recipe: Recipe) -> FileDetection:
    found = FileDetection()
    watches: dict[str, WatchConfig] = {}
    for asset, names in partition.channels_by_asset().items():
        try:
            watches |= _watches_of(asset, names, recipe.settings)
        except InputError as error:
            found.unwatched[asset or names[0]] = str(error).replace("data has no column", "it has no channel")
    if watches and recipe.selection:
        _learn_from_ranges(files, watches, recipe.selection, recipe.largest_nominal, found)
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
    files: MergedFiles, watches: Mapping[str, WatchConfig], selection: Selection, limit: int, found: FileDetection
) -> None:
    held, counts = files.nominal((one for config in watches.values() for one in config.members), selection, limit)
    for name, config in watches.items():
        lead = config.channels[0]
        if large := [member for member in config.members if counts[member] > limit]:
            found.unwatched[name] = f'the range holds more samples of "{large[0]}" than largest_nominal, {limit:,}'
        elif not counts[lead]:
            found.unwatched[name] = "it has no samples in the range"
        else:
            nominal = {one: selection.pick(held[one], held=one != lead) for one in config.members}
            found.fit(name, config, nominal, int(nominal[lead].time_us[-1]))
