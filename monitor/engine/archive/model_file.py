"""A fleet's models as JSON Lines: a line that names the format, then one for each model.

Version 1 holds the models of watches, and version 2 asset models.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import ValidationError, model_validator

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

    @model_validator(mode="after")
    def _has_its_channels(self) -> Self:
        views = self.fitted.views
        read = {n for view in views for one in view.expectations for n in (view.channel, *one.inputs)}
        if not read <= self.fitted.profiles.keys() or list(self.units) != self.fitted.names:
            raise ValueError("the model refers to a channel that it does not have")
        return self

    def check_units(self, units: Mapping[str, str]) -> None:
        """Refuses channels that are in another unit than they were fitted in."""
        for name, unit in self.units.items():
            if unit and units.get(name) and units[name] != unit:
                raise InputError(f'"{name}" is in {units[name]}, but its model in {unit}')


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


def read_models(path: Path, title: str | None = None) -> ModelFile:
    """Reads a file of either version, and checks every line. Messages call it `title`, or else by its path."""
    title = title or str(path)
    lines: dict[str, dict[str, str]] = {}
    with path.open(encoding="utf-8", errors="replace", newline="\n") as file:
        of_assets, announced = _read_heading(title, file.readline(1000))
        for number, line in enumerate(file, 2):
            try:
                key, name = _keys(line, of_assets)
            except ValidationError as error:
                raise InputError(f"{title}, line {number}, is damaged: {explain(error)}") from None
            lines.setdefault(key, {})[name] = line
    if (count := sum(map(len, lines.values()))) != announced:
        raise InputError(f"{title} is damaged: it holds {count:,} models, and its first line says {announced}")
    return ModelFile(of_assets, lines)


def _keys(line: str, of_assets: bool) -> tuple[str, str]:
    if of_assets:
        asset = SavedAsset.model_validate_json(line).asset
        return asset, asset
    model = SavedModel.model_validate_json(line)
    return model.fitted.config.channels[0], model.watch


def _read_heading(title: str, line: str) -> tuple[bool, object]:
    """Whether the file holds asset models, and how many models it says it has."""
    try:
        heading = json.loads(line)
        known, newer = heading["format"] == FORMAT, heading["version"] > ASSETS_VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        known = newer = False
    if not known:
        raise InputError(f"{title} is not a file of models; make one with fit --folder")
    if newer:
        raise InputError(f"{title} was written by a newer release of biaswatch; upgrade")
    return heading["version"] == ASSETS_VERSION, heading.get("models")
