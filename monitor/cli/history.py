"""The commands on what a home has stored: alarms, incidents and export."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from monitor.cli.options import AsJson, End, Home, Start
from monitor.cli.output import ALARM_COLUMNS, say, say_csv, say_json, say_table, warn
from monitor.cli.paths import check_writable
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted
from monitor.core.whole_file import whole_file

PAGE = 10_000
INCIDENT_COLUMNS = {
    "id": "Id",
    "state": "State",
    "asset": "Asset",
    "changed_at": "Began (UTC)",
    "raised_at": "Raised (UTC)",
    "cleared_at": "Cleared (UTC)",
    "alarms": "Alarms",
    "verdict": "Verdict",
    "finding": "Finding",
}

Asset = Annotated[str | None, typer.Option(metavar="NAME", help="Only this asset, and all below it")]


def _choices(text: str) -> Any:
    return typer.Option(metavar="WORD", help=f"{text}; may be repeated")


States = Annotated[list[str] | None, _choices("unacknowledged, acknowledged, returned or closed")]
Kinds = Annotated[list[str] | None, _choices("bias, noise, high, low, stale, stuck or bad-quality")]
Priorities = Annotated[list[str] | None, _choices("low, medium or high")]
Verdicts = Annotated[list[str] | None, _choices("real-fault, false-alarm or planned-change")]
OfWatch = Annotated[str | None, typer.Option(metavar="NAME", help="Only this watch")]
Text = Annotated[str | None, typer.Option(metavar="WORDS", help="Part of a name or a note")]
Note = Annotated[str | None, typer.Option(metavar="TEXT", help="To go with --acknowledge")]


def alarms(
    state: States = None,
    kind: Kinds = None,
    priority: Priorities = None,
    verdict: Verdicts = None,
    watch: OfWatch = None,
    asset: Asset = None,
    text: Text = None,
    start: Start = None,
    end: End = None,
    withdrawn: Annotated[bool, typer.Option("--withdrawn", help="List those that a replay has withdrawn")] = False,
    acknowledge: Annotated[list[int] | None, typer.Option(metavar="ID", help="Acknowledge this alarm")] = None,
    note: Note = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV that is safe to open in a spreadsheet")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List alarms, oldest first, or acknowledge some."""
    from monitor.cli.client import connect

    wanted = {"state": state, "kind": kind, "priority": priority, "verdict": verdict, "watch": watch, "asset": asset}
    wanted |= {"text": text, "start": start, "end": end, "withdrawn": "true" if withdrawn else None}
    if acknowledge and (as_csv or any(wanted.values())):
        raise InputError("--acknowledge takes alarms by their ids, and goes with neither filters nor --csv")
    if note is not None and not acknowledge:
        raise InputError("--note goes with --acknowledge")
    if as_csv and as_json:
        raise InputError("give either --csv or --json")
    with connect(find_home(home)) as client:
        if as_csv:
            return say_csv(client.download("/api/v1/alarms/export", **wanted))
        found = client.post("/api/v1/alarms/acknowledge", ids=acknowledge, note=note) if acknowledge else []
        while not acknowledge and (page := client.get("/api/v1/alarms", limit=PAGE, offset=len(found), **wanted)):
            found += page
    if as_json:
        return say_json({"alarms": found})
    if found:
        more = {"verdict": "Verdict", "incident": "Incident", "late": "", "withdrawn_at": "Withdrawn (UTC)"}
        rows = [one | {"late": "found late" if one.get("found_late") else None} for one in found]
        say_table({"id": "Id", "state": "State"} | ALARM_COLUMNS | more, rows)
        say()
    return say(f"{counted(len(found), 'alarm')}.")


def incidents(
    state: States = None,
    kind: Kinds = None,
    priority: Priorities = None,
    verdict: Verdicts = None,
    watch: OfWatch = None,
    asset: Asset = None,
    text: Text = None,
    start: Start = None,
    end: End = None,
    acknowledge: Annotated[list[int] | None, typer.Option(metavar="ID", help="Acknowledge this incident")] = None,
    note: Note = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """List incidents, oldest first, or acknowledge some."""
    from monitor.cli.client import connect

    wanted = {"state": state, "kind": kind, "priority": priority, "verdict": verdict, "watch": watch, "asset": asset}
    wanted |= {"text": text, "start": start, "end": end}
    if acknowledge and any(wanted.values()):
        raise InputError("--acknowledge takes incidents by their ids, and goes with no filter")
    if note is not None and not acknowledge:
        raise InputError("--note goes with --acknowledge")
    with connect(find_home(home)) as client:
        found = client.post("/api/v1/incidents/acknowledge", ids=acknowledge, note=note) if acknowledge else []
        while not acknowledge and (page := client.get("/api/v1/incidents", limit=PAGE, offset=len(found), **wanted)):
            found += page
    if as_json:
        return say_json({"incidents": found})
    if found:
        say_table(INCIDENT_COLUMNS, [one | {"alarms": len(one["alarms"])} for one in found])
        say()
    return say(f"{counted(len(found), 'incident')}.")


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
    if printed and suffix == "parquet" and sys.stdout.isatty():
        raise InputError("Parquet is not text; give a file's name, or send the output to a file or a program")
    if not printed:
        check_writable(file, overwrite)
    path = f"/api/v1/{'alarms' if of_alarms else 'samples'}/export"
    with connect(find_home(home)) as client:
        pieces = client.download(path, channel=channel, asset=asset, start=start, end=end, format=suffix)
        if not printed:
            _save(pieces, file)
        elif suffix == "csv":
            say_csv(pieces)
        else:
            sys.stdout.buffer.writelines(pieces)
            sys.stdout.buffer.flush()


def _save(pieces: Iterator[bytes], file: Path) -> None:
    with whole_file(file) as target:
        target.writelines(pieces)
    warn(f"Wrote {file} ({file.stat().st_size:,} bytes).")
