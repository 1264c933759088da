"""The commands backup and restore."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import Home
from monitor.cli.output import say
from monitor.cli.paths import check_writable
from monitor.core.home import find_home
from monitor.core.plurals import counted


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The zip file to write")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists")] = False,
    home: Home = None,
) -> None:
    """Copy a whole home into one file. Its server may keep running."""
    from monitor.cli.client import connect
    from monitor.engine.services.backup import write_backup

    check_writable(file, overwrite)
    with connect(found := find_home(home)) as client:
        write_backup(found, client.download("/api/v1/store/copy"), file)
    say(f"Wrote {file} ({file.stat().st_size:,} bytes).")


def restore(file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by backup")], home: Home = None) -> None:
    """Check a backup, and unpack it as a new home."""
    from monitor.engine.services import backup

    restored = backup.restore(file, found := find_home(home))
    held = [
        counted(restored.channels, "channel"),
        counted(restored.samples, "sample"),
        counted(restored.alarms, "alarm"),
    ]
    say(f"Checked and restored to {found}: {', '.join(held)}.")
