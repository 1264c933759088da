"""What each file of a folder holds, and how the work on it is split by asset."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from urllib.parse import unquote

from monitor.core.errors import InputError
from monitor.sources.batch import asset_of
from monitor.sources.files import FileOptions, FileReading, read_file

AssetFrom = Literal["file", "folder"]

SUFFIXES = (".parquet", ".parq", ".pq")
SAMPLES_IN_PARTITION = 5_000_000
MOST_READERS = 16  # of one file; each reads all of it


@dataclass(frozen=True)
class File:
    path: Path
    name: str  # within the folder
    options: FileOptions

    def read(self) -> FileReading:
        try:
            return read_file(self.path, self.options)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


@dataclass(frozen=True)
class Contents:
    file: File
    start_us: int
    samples: int
    rejected: int
    is_dated: bool
    units: Mapping[str, str]  # of every channel


@dataclass(frozen=True)
class Partition:
    """Whole assets and the files that hold them: the work of one task."""

    units: Mapping[str, str]  # of every channel
    files: tuple[Contents, ...]  # the earliest first

    def channels_by_asset(self) -> dict[str, list[str]]:
        by_asset = defaultdict(list)
        for name in self.units:
            by_asset[asset_of(name)].append(name)
        return dict(by_asset)


def list_files(folder: Path, options: FileOptions, asset_from: AssetFrom | None) -> list[File]:
    """At any depth. Names that start with a dot or an underscore are what writers have not finished."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder" if folder.exists() else f"there is no folder {folder}")
    folder, files = folder.resolve(), []
    for path in sorted(folder.rglob("*")):
        within = path.relative_to(folder)
        if path.suffix.lower() in SUFFIXES and path.is_file() and not any(part[0] in "._" for part in within.parts):
            files.append(File(path, within.as_posix(), options.changed(asset=_asset(within, asset_from))))
    if not files:
        raise InputError(f"{folder} holds no file whose name ends in {', '.join(SUFFIXES)}")
    return files


def _asset(within: Path, asset_from: AssetFrom | None) -> str:
    if asset_from == "file":
        return within.with_suffix("").as_posix()
    if asset_from == "folder":
        if len(within.parts) == 1:
            raise InputError(f"{within} is in no subfolder that could name its asset")
        return unquote(within.parts[0].partition("=")[2]) or within.parts[0]
    return next((unquote(part.removeprefix("asset=")) for part in within.parts[:-1] if part.startswith("asset=")), "")


def survey(file: File) -> Contents:
    with file.read() as reading:
        # Not from `reading.channels`, which leaves out samples of bad quality.
        first = next(filter(len, reading.batches()), None)
        units = {name: first.units.get(name, "") for name in first.names} if first else {}
        start_us = int(first.time_us.min()) if first else 0
        return Contents(file, start_us, reading.samples, reading.rejected, reading.is_dated, units)


def split_by_asset(surveyed: Sequence[Contents]) -> list[Partition]:
    """Assets that lie in the same files go together, up to a size. The number of workers plays no part."""
    ordered = sorted(surveyed, key=lambda contents: (contents.start_us, contents.file.name))
    files_of: dict[str, list[int]] = defaultdict(list)
    for place, contents in enumerate(ordered):
        for asset in set(map(asset_of, contents.units)):
            files_of[asset].append(place)
    together: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for asset in sorted(files_of):
        together[tuple(files_of[asset])].append(asset)
    units, partitions = _units_by_asset(ordered), []
    for places, assets in together.items():
        files = tuple(replace(ordered[place], units={}) for place in places)
        count = min(len(assets), MOST_READERS, math.ceil(sum(one.samples for one in files) / SAMPLES_IN_PARTITION) or 1)
        for first in range(count):
            own = {name: unit for asset in assets[first::count] for name, unit in units[asset].items()}
            partitions.append(Partition(own, files))
    return partitions


def _units_by_asset(surveyed: Sequence[Contents]) -> dict[str, dict[str, str]]:
    units: dict[str, dict[str, str]] = defaultdict(dict)
    for contents in surveyed:
        for name, unit in contents.units.items():
            known = units[asset_of(name)].get(name)
            if known and unit and known != unit:
                raise InputError(f'{contents.file.name}: "{name}" is in {unit}, but in {known} in an earlier file')
            units[asset_of(name)][name] = known or unit
    return units
