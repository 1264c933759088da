"""A fleet's models as JSON Lines: a line that names the format, then one for each watch."""

import json
from collections.abc import Mapping
from pathlib import Path

from pydantic import ValidationError

from monitor.core.errors import InputError, explain
from monitor.core.records import Record
from monitor.core.whole_file import whole_file
from monitor.watch.fitted import FittedWatch

FORMAT, VERSION = "biaswatch models", 1


class SavedModel(Record):
    watch: str
    nominal_end_us: int
    fitted: FittedWatch


def write_models(path: Path, lines: Mapping[str, str]) -> None:
    """`lines` has each watch's `SavedModel` as JSON."""
    heading = json.dumps({"format": FORMAT, "version": VERSION, "models": len(lines)})
    with whole_file(path) as file:
        file.writelines(f"{line}\n".encode() for line in (heading, *(lines[watch] for watch in sorted(lines))))


def read_models(path: Path) -> dict[str, dict[str, str]]:
    """Each watch's line, by the first channel that it reads and then by its name."""
    lines: dict[str, dict[str, str]] = {}
    with path.open(encoding="utf-8", errors="replace", newline="\n") as file:
        announced = _check_heading(path, file.readline(1000))
        for number, line in enumerate(file, 2):
            try:
                model = SavedModel.model_validate_json(line)
            except ValidationError as error:
                raise InputError(f"{path}, line {number}, is damaged: {explain(error)}") from None
            lines.setdefault(model.fitted.config.channels[0], {})[model.watch] = line
    if (count := sum(map(len, lines.values()))) != announced:
        raise InputError(f"{path} is damaged: it holds {count:,} models, and its first line says {announced}")
    return lines


def _check_heading(path: Path, line: str) -> object:
    try:
        heading = json.loads(line)
        known, newer = heading["format"] == FORMAT, heading["version"] > VERSION
    except (ValueError, KeyError, TypeError):
        known = newer = False
    if not known:
        raise InputError(f"{path} is not a file of models; make one with fit --folder")
    if newer:
        raise InputError(f"{path} was written by a newer release of biaswatch; upgrade")
    return heading.get("models")
