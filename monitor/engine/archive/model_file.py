"""A fleet's models as JSON Lines: a line that names the format, then one for each model.

Version 1 holds the models of watches, and version 2 asset models.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from monitor.core.errors import InputError, explain
from monitor.core.records import Record
from monitor.core.whole_file import whole_file
from monitor.watch.asset.model import FittedAsset
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection

FORMAT = "biaswatch models"
WATCHES_VERSION, ASSETS_VERSION = 1, 2


class SavedModel(Record):
    watch: str
    nominal_end_us: int
    fitted: FittedWatch


class SavedAsset(Record):
    asset: str
    nominal: Selection
    units: dict[str, str]  # by channel
    fitted: FittedAsset


@dataclass(frozen=True)
class ModelFile:
    """Each model stays a line of JSON until a task needs it."""

    of_assets: bool
    lines: Mapping[str, Mapping[str, str]]  # by asset or by a watch's first channel, and then by the model's name


def write_models(path: Path, lines: Mapping[str, str], of_assets: bool) -> None:
    """`lines` has each `SavedModel` or `SavedAsset` as JSON, by its name."""
    version = ASSETS_VERSION if of_assets else WATCHES_VERSION
    heading = json.dumps({"format": FORMAT, "version": version, "models": len(lines)})
    with whole_file(path) as file:
        file.writelines(f"{line}\n".encode() for line in (heading, *(lines[name] for name in sorted(lines))))


def read_models(path: Path) -> ModelFile:
    """Reads a file of either version, and checks every line."""
    lines: dict[str, dict[str, str]] = {}
    with path.open(encoding="utf-8", errors="replace", newline="\n") as file:
        of_assets, announced = _read_heading(path, file.readline(1000))
        for number, line in enumerate(file, 2):
            try:
                key, name = _keys(line, of_assets)
            except ValidationError as error:
                raise InputError(f"{path}, line {number}, is damaged: {explain(error)}") from None
            lines.setdefault(key, {})[name] = line
    if (count := sum(map(len, lines.values()))) != announced:
        raise InputError(f"{path} is damaged: it holds {count:,} models, and its first line says {announced}")
    return ModelFile(of_assets, lines)


def _keys(line: str, of_assets: bool) -> tuple[str, str]:
    if of_assets:
        asset = SavedAsset.model_validate_json(line).asset
        return asset, asset
    model = SavedModel.model_validate_json(line)
    return model.fitted.config.channels[0], model.watch


def _read_heading(path: Path, line: str) -> tuple[bool, object]:
    """Whether the file holds asset models, and how many models it says it has."""
    try:
        heading = json.loads(line)
        known, newer = heading["format"] == FORMAT, heading["version"] > ASSETS_VERSION
    except (ValueError, KeyError, TypeError):
        known = newer = False
    if not known:
        raise InputError(f"{path} is not a file of models; make one with fit --folder")
    if newer:
        raise InputError(f"{path} was written by a newer release of biaswatch; upgrade")
    return heading["version"] == ASSETS_VERSION, heading.get("models")
