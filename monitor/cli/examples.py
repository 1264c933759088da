"""The command examples."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.output import say
from monitor.core.errors import InputError
from monitor.core.installation import APP_FOLDER


def examples(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write them to")] = Path("examples"),
) -> None:
    """Write a few simulated files to try the other commands on."""
    contents = {folder / file.name: file.read_bytes() for file in sorted((APP_FOLDER / "data" / "examples").iterdir())}
    for file, content in contents.items():
        if file.exists() and file.read_bytes() != content:
            raise InputError(f"{file} exists, and is not the example; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in contents.items():
        file.write_bytes(content)
        say(str(file))
