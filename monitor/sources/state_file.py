"""The small file in which a source remembers where it stopped."""

import json
from pathlib import Path
from typing import TypeVar

from monitor.core.errors import InputError
from monitor.core.records import Record
from monitor.core.whole_file import whole_file

FORMAT_VERSION = 1

_State = TypeVar("_State", bound=Record)


def load_state(path: Path, kind: type[_State]) -> _State:
    """A missing or damaged file means starting afresh, which repeats samples but loses none."""
    try:
        saved = json.loads(path.read_bytes())
        if saved["version"] <= FORMAT_VERSION:
            return kind.parse(saved["state"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return kind()
    raise InputError(f"{path} was written by a newer release of biaswatch; upgrade, or delete the file")


def save_state(path: Path, state: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as file:
        file.write(f'{{"version": {FORMAT_VERSION}, "state": {state.model_dump_json()}}}'.encode())
