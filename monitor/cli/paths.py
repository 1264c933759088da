"""Checks on the files that a command is given, made before any work is done."""

from pathlib import Path

from monitor.core.errors import InputError


def check_readable(file: Path) -> None:
    if not file.is_file():
        raise InputError(f"{file} is not a file" if file.exists() else f"there is no file {file}")
    file.open("rb").close()


def check_writable(file: Path, overwrite: bool) -> None:
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is a folder or a device; name a file")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists; give --overwrite to replace it")
