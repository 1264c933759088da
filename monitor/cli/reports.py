"""The command that saves a report on what a home has stored."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import End, Home, Start
from monitor.cli.output import warn
from monitor.cli.paths import check_writable
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.whole_file import whole_file


def report(
    file: Annotated[Path, typer.Argument(metavar="FILE.html", help="Where to save it")],
    incident: Annotated[int | None, typer.Option(metavar="ID", min=0, help="On this incident")] = None,
    asset: Annotated[str | None, typer.Option(metavar="NAME", help="On this asset, by default for all time")] = None,
    handover: Annotated[bool, typer.Option("--handover", help="On a shift, by default the last 8 hours")] = False,
    start: Start = None,
    end: End = None,
    home: Home = None,
) -> None:
    """Save a report on an incident, an asset or a shift, as one HTML file."""
    from monitor.cli.client import connect

    if (incident is not None) + (asset is not None) + handover != 1:
        raise InputError("give one of --incident ID, --asset NAME and --handover")
    if incident is not None and (start or end):
        raise InputError("--start and --end go with --asset or --handover")
    check_report_file(file)
    subject = "handover" if handover else "assets" if incident is None else f"incidents/{incident}"
    with connect(find_home(home)) as client:
        save_report(b"".join(client.download(f"/api/v1/{subject}/report", asset=asset, start=start, end=end)), file)


def check_report_file(file: Path) -> None:
    """An earlier report is replaced. The ending keeps a slip of the hand from costing a file of data."""
    if file.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"a report is saved as HTML, so its name must end in .html, which {file} does not")
    check_writable(file, overwrite=True)


def save_report(document: bytes, file: Path) -> None:
    with whole_file(file) as target:
        target.write(document)
    warn(f"Wrote {file} ({len(document):,} bytes).")
