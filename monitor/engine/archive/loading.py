"""Stores and activates a file's asset models in a home."""

from collections.abc import Mapping
from dataclasses import dataclass

from monitor.core.errors import ConflictError, InputError
from monitor.engine.actor import Actor
from monitor.engine.archive.model_file import ModelFile, SavedAsset
from monitor.engine.context import OnProgress
from monitor.engine.engine import Engine


@dataclass(frozen=True)
class LoadedAsset:
    asset: str
    version: int | None = None  # in the home
    error: str | None = None  # why it has none


def load_assets(
    engine: Engine, models: ModelFile, by: Actor, reason: str, judge_again: bool, progress: OnProgress
) -> list[LoadedAsset]:
    """Each asset has a transaction of its own, so one that is refused costs no other."""
    if not models.of_assets:
        raise InputError("a home loads only asset models; make them with fit --folder --asset-models")
    units, loaded = {channel.name: channel.unit for channel in engine.fleet.channels()}, []
    for asset, lines in models.lines.items():
        model = SavedAsset.model_validate_json(lines[asset])
        try:
            _check(model, units)
            version = engine.asset_models.load(asset, model.fitted, model.nominal, by, reason, judge_again)
            loaded.append(LoadedAsset(asset, version.version))
        except (InputError, ConflictError) as error:
            loaded.append(LoadedAsset(asset, error=str(error)))
        progress(len(loaded) / len(models.lines))
    return loaded


def _check(model: SavedAsset, units: Mapping[str, str]) -> None:
    if not model.asset:
        raise InputError("its channels belong to no asset; fit them with --asset-from")
    model.check_units(units)
