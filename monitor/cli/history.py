"""The commands on what a home has stored: alarms and export."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from monitor.cli.options import AsJson, End, Home, Start
from monitor.cli.output import ALARM_COLUMNS, say, say_json, say_table, warn
from monitor.cli.paths import check_writable
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted
from monitor.core.whole_file import whole_file

PAGE = 10_000

Asset = Annotated[str | None, typer.Option(metavar="NAME", help="Only this asset, and all below it")]


def _choices(text: str) -> Any:
    return typer.Option(metavar="WORD", help=f"{text}; may be repeated")


def alarms(
    state: Annotated[list[str] | None, _choices("unacknowledged, acknowledged, returned or closed")] = None,
    kind: Annotated[list[str] | None, _choices("bias, stale, stuck or bad-quality")] = None,
    priority: Annotated[list[str] | None, _choices("low, medium or high")] = None,
    verdict: Annotated[list[str] | None, _choices("real-fault, false-alarm or planned-change")] = None,
    watch: Annotated[str | None, typer.Option(metavar="NAME", help="Only this watch")] = None,
    asset: Asset = None,
    text: Annotated[str | None, typer.Option(metavar="WORDS", help="Part of a name or a note")] = None,
    start: Start = None,
    end: End = None,
    acknowledge: Annotated[list[int] | None, typer.Option(metavar="ID", help="Acknowledge this alarm")] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="To go with --acknowledge")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List alarms, oldest first, or acknowledge some."""
    from monitor.cli.client import connect

    wanted = {"state": state, "kind": kind, "priority": priority, "verdict": verdict, "watch": watch, "asset": asset}
    wanted |= {"text": text, "start": start, "end": end}
    if acknowledge and (as_csv or any(wanted.values())):
        raise InputError("--acknowledge takes alarms by their ids, and goes with neither filters nor --csv")
    if note is not None and not acknowledge:
        raise InputError("--note goes with --acknowledge")
    if as_csv and as_json:
        raise InputError("give either --csv or --json")
    with connect(find_home(home)) as client:
        if as_csv:
            return _print(client.download("/api/v1/alarms/export", **wanted))
        found = client.post("/api/v1/alarms/acknowledge", ids=acknowledge, note=note) if acknowledge else []
        while not acknowledge and (page := client.get("/api/v1/alarms", limit=PAGE, offset=len(found), **wanted)):
            found += page
    if as_json:
        return say_json({"alarms": found})
    if found:
        say_table({"id": "Id", "state": "State"} | ALARM_COLUMNS | {"verdict": "Verdict"}, found)
        say()
    return say(f"{counted(len(found), 'alarm')}.")


def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .csv or .parquet; - prints CSV")],
    of_alarms: Annotated[bool, typer.Option("--alarms", help="Export alarms in place of samples")] = False,
    channel: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this channel's samples")] = None,
    asset: Asset = None,
    start: Start = None,
    end: End = None,
    form: Annotated[Literal["csv", "parquet"] | None, typer.Option("--format", help="Else by the file's name")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists")] = False,
    home: Home = None,
) -> None:
    """Write stored samples, or alarms, as CSV or Parquet."""
    from monitor.cli.client import connect

    printed = str(file) == "-"
    suffix = form or ("csv" if printed else file.suffix.lower().removeprefix("."))
    if suffix not in ("csv", "parquet"):
        raise InputError(f"{file} ends in neither .csv nor .parquet; rename it, or give --format")
    if of_alarms and channel:
        raise InputError("--channel chooses samples; for one watch's alarms, use: biaswatch alarms --watch NAME --csv")
    if not printed:
        check_writable(file, overwrite)
    path = f"/api/v1/{'alarms' if of_alarms else 'samples'}/export"
    with connect(find_home(home)) as client:
        pieces = client.download(path, channel=channel, asset=asset, start=start, end=end, format=suffix)
        _print(pieces) if printed else _save(pieces, file)


def _print(pieces: Iterator[bytes]) -> None:
    sys.stdout.buffer.writelines(pieces)
    sys.stdout.buffer.flush()


def _save(pieces: Iterator[bytes], file: Path) -> None:
    with whole_file(file) as target:
        target.writelines(pieces)
    warn(f"Wrote {file} ({file.stat().st_size:,} bytes).")
