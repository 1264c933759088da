"""Fits and backtests the asset models of one partition. An asset that cannot be judged costs no other."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial

from monitor.alarms.finding import moment
from monitor.core.block import Block, block_of
from monitor.core.errors import InputError
from monitor.core.readings import Readings
from monitor.engine.archive.merging import MergedFiles
from monitor.engine.archive.model_file import SavedAsset
from monitor.engine.archive.survey import Partition
from monitor.engine.chunks import Chunk, through
from monitor.engine.file_diagnosis import AssetDiagnosis, FileDiagnosis
from monitor.watch.asset.clock import zone_name
from monitor.watch.asset.fit.fitting import fit_model
from monitor.watch.asset.model import AssetWatch, Role
from monitor.watch.asset.wording import Wording
from monitor.watch.config import DetectionSettings
from monitor.watch.replay import replay
from monitor.watch.results import StepResult
from monitor.watch.selection import Selection
from monitor.watch.watch_set import WatchSet


@dataclass(frozen=True)
class AssetRecipe:
    """How each asset's model is made. Channels are named within their asset."""

    settings: DetectionSettings
    channels: tuple[str, ...]  # if none, all
    roles: Mapping[str, Role]
    zone: tzinfo  # of the plant's clocks
    selection: Selection | None  # without one, up to where the asset's fastest channel has `learn_samples`
    learn_samples: int
    largest_nominal: int


def not_judged(asset: str, reason: str) -> str:
    return f"{_named(asset)} was not judged: {reason}"


def fit_assets(partition: Partition, recipe: AssetRecipe) -> tuple[dict[str, str], list[str]]:
    """Gives each asset's `SavedAsset` as JSON, and the notes."""
    files, notes = MergedFiles(partition), list[str]()
    models = _fit(partition, files, recipe, notes)
    return {one.asset: one.model_dump_json() for one in models}, notes + _warnings(models) + files.notes()


def backtest_assets(
    partition: Partition,
    models: AssetRecipe | Mapping[str, str],
    zone: tzinfo,
    start_us: int | None,
    end_us: int | None,
) -> FileDiagnosis:
    """Judges each asset from `start_us`, or else after its nominal samples."""
    files, found = MergedFiles(partition), FileDiagnosis()
    if isinstance(models, AssetRecipe):
        ready = _fit(partition, files, models, found.notes)
    else:
        ready = _load(partition, models, found.notes)
    for one in ready:
        wording = Wording(one.fitted, partial(moment, zone=zone), one.units)
        found.assets[one.asset] = AssetDiagnosis(one.fitted, wording)
    if ready:
        after_us = {one.asset: one.fitted.end_us if start_us is None else start_us - 1 for one in ready}
        _judge(files.chunks(end_us), after_us, found)
    idle = [asset for asset, own in found.assets.items() if not own.judged]
    found.notes += [not_judged(asset, "it has no samples in the time to be judged") for asset in idle]
    found.notes += _warnings(ready) + files.notes()
    return found


def _named(asset: str) -> str:
    return f'"{asset}"' if asset else "The asset with no name"


def _within(asset: str, name: str) -> str:
    return f"{asset}/{name}" if asset else name


def _warnings(models: Iterable[SavedAsset]) -> list[str]:
    return [
        f'"{channel.name}": {finding.text}'
        for one in models
        for channel in one.fitted.channels
        for finding in channel.report.findings
        if finding.level in ("warning", "untrusted")
    ]


def _load(partition: Partition, lines: Mapping[str, str], notes: list[str]) -> list[SavedAsset]:
    """Reads the saved models, and notes where they and the folder differ."""
    models = []
    for asset, names in partition.channels_by_asset().items():
        if asset not in lines:
            notes.append(not_judged(asset, "the file of models has none for it"))
            continue
        model = SavedAsset.model_validate_json(lines[asset])
        notes += [
            not_judged(name, "its asset's model was fitted without it") for name in names if name not in model.units
        ]
        notes += [not_judged(name, "the folder has no such channel") for name in model.units if name not in names]
        try:
            model.check_units(partition.units)
            models.append(model)
        except InputError as error:
            notes.append(not_judged(asset, str(error)))
    return models


def _fit(partition: Partition, files: MergedFiles, recipe: AssetRecipe, notes: list[str]) -> list[SavedAsset]:
    members = {}
    for asset, names in partition.channels_by_asset().items():
        if lacking := [name for name in (*recipe.channels, *recipe.roles) if _within(asset, name) not in names]:
            notes.append(not_judged(asset, f'it has no channel "{lacking[0]}"'))
        else:
            # Sorted, so that the model does not depend on the order of files and columns.
            members[asset] = sorted({_within(asset, name) for name in recipe.channels} or names)
    if recipe.selection:
        everyone = [name for names in members.values() for name in names]
        samples, _ = files.nominal(everyone, recipe.selection, recipe.largest_nominal)
    else:
        samples = _first_samples(files.chunks(), members, recipe.learn_samples)
    zone = zone_name(recipe.zone) if all(one.is_dated for one in partition.files) else None
    models = []
    for asset, names in members.items():
        roles = {_within(asset, name): role for name, role in recipe.roles.items()}
        try:
            nominal = _nominal({name: samples.pop(name) for name in names}, recipe)
            fitted = fit_model(nominal, recipe.settings, zone, roles, {}, partial(moment, zone=recipe.zone))
        except InputError as error:
            notes.append(not_judged(asset, str(error)))
            continue
        start_us = min(int(own.time_us[0]) for own in nominal.values() if len(own))
        selection = recipe.selection or Selection.between(start_us, fitted.end_us)
        units = {name: partition.units[name] for name in names}
        models.append(SavedAsset(asset=asset, nominal=selection, units=units, fitted=fitted))
    return models


def _first_samples(chunks: Iterable[Chunk], members: Mapping[str, Sequence[str]], wanted: int) -> Chunk:
    """Gathers each asset's samples until its learning has ended and a later sample has come."""
    samples = {name: Readings.empty() for names in members.values() for name in names}
    learning = dict(members)
    for chunk in chunks:
        for asset, names in list(learning.items()):
            samples |= {name: Readings.joined([samples[name], chunk[name]]) for name in names if name in chunk}
            own = [samples[name] for name in names if len(samples[name])]
            if (end_us := _learning_end_us(own, wanted)) is not None and any(one.time_us[-1] > end_us for one in own):
                del learning[asset]
        if not learning:
            break
    return samples


def _learning_end_us(channels: Iterable[Readings], wanted: int) -> int | None:
    """When the first of the channels has `wanted` good samples."""
    good_us = (one.time_us[one.good] for one in channels)
    return min((int(own[wanted - 1]) for own in good_us if len(own) >= wanted), default=None)


def _nominal(samples: Chunk, recipe: AssetRecipe) -> Chunk:
    """Cuts one asset's nominal data out of what was gathered."""
    if not recipe.selection:
        if (end_us := _learning_end_us(samples.values(), recipe.learn_samples)) is None:
            raise InputError(
                f"learning takes {recipe.learn_samples:,} good samples of a channel, and none has so many. "
                "Choose a healthy range with --include."
            )
        return {name: through(own, end_us) for name, own in samples.items()}
    nominal = {name: recipe.selection.pick(own) for name, own in samples.items()}
    if large := [name for name, own in nominal.items() if len(own) > recipe.largest_nominal]:
        raise InputError(
            f'the range holds more samples of "{large[0]}" than largest_nominal, {recipe.largest_nominal:,}'
        )
    if not any(map(len, nominal.values())):
        raise InputError("it has no samples in the range")
    return nominal


def _judge(chunks: Iterable[Chunk], after_us: Mapping[str, int], found: FileDiagnosis) -> None:
    """Replays all the assets together, and hands each what it raised."""
    running, owners = WatchSet(all_detectors=False, keep_scores=False), list[str]()  # by key
    for asset, own in found.assets.items():
        first, count = len(owners), len(own.asset.channels)
        running.put(first + count, AssetWatch(own.asset, tuple(range(first, first + count))))
        owners += [asset] * (count + 1)
    for result in replay(running, _later(chunks, after_us, found)):
        found.notes += [
            not_judged(owners[key], f"it failed part of the way: {why}") for key, why in result.failures.items()
        ]
        parts: dict[str, StepResult] = defaultdict(StepResult)
        for kind in ("episodes", "incidents", "notices"):
            for one in getattr(result, kind):
                getattr(parts[owners[one.watch]], kind).append(one)
        for asset, part in parts.items():
            found.assets[asset].outcome.add(part)


def _later(chunks: Iterable[Chunk], after_us: Mapping[str, int], found: FileDiagnosis) -> Iterator[Block]:
    """The samples that are to be judged, which it counts."""
    assets = {name: asset for asset, own in found.assets.items() for name in own.asset.names}
    for chunk in chunks:
        later = {name: own[own.time_us > after_us[assets[name]]] for name, own in chunk.items() if name in assets}
        for name, own in later.items():
            found.assets[assets[name]].judged += len(own)
        yield block_of(later)
