"""The commands that read a file: inspect, detect and import."""

from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.options import (
    FILE_OPTIONS,
    SETTING_OPTIONS,
    AsJson,
    File,
    Given,
    Home,
    NominalRows,
    gathers,
    group_members,
    watch_settings,
)
from monitor.cli.output import ALARM_COLUMNS, compiling_for, progress_bar, say, say_json, say_notes, say_table
from monitor.cli.paths import check_readable
from monitor.core.errors import InputError
from monitor.core.home import find_home
from monitor.core.plurals import counted

if TYPE_CHECKING:
    from monitor.engine.settings import Settings
    from monitor.sources.files import FileReading
    from monitor.watch.config import WatchConfig

SHOWN_REJECTIONS = 10
NAMED_CHANNELS = 12


def read_given_file(file: Path, home: Path | None, given: Given) -> tuple["FileReading", "Settings"]:
    from monitor.engine.settings import load_settings
    from monitor.sources.files import FileOptions, read_file

    check_readable(file)
    site = load_settings(find_home(home))
    with progress_bar("Reading") as progress:
        return read_file(file, FileOptions.parse({"timezone": site.timezone, **given}), progress), site


@gathers(file_options=FILE_OPTIONS)
def inspect(file: File, file_options: Given, as_json: AsJson = False, home: Home = None) -> None:
    """Show how a file is read, and what is left out."""
    from monitor.api.inspection import inspection

    reading, _ = read_given_file(file, home, file_options)
    with reading:
        found = inspection(reading).model_dump(mode="json")
    if as_json:
        return say_json(found)
    times = {"start": "Start (UTC)", "end": "End (UTC)"}
    say_table({"name": "Channel", "unit": "Unit", "samples": "Samples", **times, "mean": "Mean"}, found["channels"])
    say(f"\n{counted(found['rows'], 'row')}, {counted(len(found['channels']), 'channel')}.")
    say_notes(found["notes"])
    say("\nRead as if with these options; give another value to override one:")
    for name, chosen in found["options"].items():
        for value in chosen if isinstance(chosen, list) else [chosen]:
            say(f'  --{name.replace("_", "-")} "{value}"')
    return None


@gathers(settings=SETTING_OPTIONS, file_options=FILE_OPTIONS)
def detect(
    file: File,
    settings: Given,
    file_options: Given,
    nominal_rows: NominalRows = None,
    channel: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Watch only this channel")] = None,
    group: Annotated[list[str] | None, typer.Option(metavar="NAME=A,B", help="Watch these channels together")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Find the shifts in a file. Nothing is stored."""
    with compiling_for("detect"):
        from monitor.api.alarm_fields import AlarmFields
        from monitor.engine.file_detection import detect_in_file

        reading, site = read_given_file(file, home, file_options)
        with reading, progress_bar("Detecting") as progress:
            watches = _watches(reading, dict(site.detection) | watch_settings(settings), channel, group or ())
            found = detect_in_file(reading, watches, nominal_rows, site.learn_samples, progress)
    alarms = [AlarmFields.worded(alarm, site.zone).model_dump(mode="json") for alarm in found.alarms]
    notes = [*reading.notes, *found.doubts()]
    if as_json:
        return say_json({"alarms": alarms, "notes": notes})
    if alarms:
        say_table(ALARM_COLUMNS, alarms)
        say()
    say(f"{counted(len(alarms), 'alarm')} from {counted(len(found.learned), 'watch', 'watches')}.")
    return say_notes(notes)


def check_channels(reading: "FileReading", wanted: Sequence[str]) -> None:
    names = [channel.name for channel in reading.channels]
    if unknown := [name for name in wanted if name not in names]:
        raise _no_channel(names, f'"{unknown[0]}"')


def _no_channel(names: Sequence[str], quoted: str) -> InputError:
    known = ", ".join(f'"{name}"' for name in names[:NAMED_CHANNELS]) + " and more" * (len(names) > NAMED_CHANNELS)
    return InputError(f"the file has no channel {quoted}; it has {known}")


def _watches(
    reading: "FileReading", settings: dict[str, Any], chosen: Sequence[str] | None, groups: Sequence[str]
) -> dict[str, "WatchConfig"]:
    from monitor.offline.plan import plan_watches

    names = [channel.name for channel in reading.channels]
    try:
        plan = plan_watches(names, {"channels": chosen, "groups": group_members(groups)} | settings)
    except InputError as error:
        if not str(error).startswith("data has no column"):
            raise
        raise _no_channel(names, str(error).removeprefix("data has no column ")) from None
    return {str(name): config for name, config in plan.watches.items()}


@gathers(file_options=FILE_OPTIONS)
def import_(
    file: File,
    file_options: Given,
    nominal_rows: NominalRows = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite stored values that differ")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Store a file's samples in a home, and watch them. Importing twice adds nothing."""
    from monitor.cli.client import connect, server_of

    check_readable(file)
    compiling = nullcontext() if server_of(home := find_home(home)) else compiling_for("serve")
    with compiling, connect(home, create=True) as client, progress_bar("Importing") as progress:
        fields = {"name": file.name, "nominal_rows": nominal_rows, "replace": replace, **file_options}
        done = client.post_long("/api/v1/files/import", progress, file, **fields)
    if as_json:
        return say_json(done)
    replaced = f"{done['replaced']:,} replaced, " if replace else ""
    say(
        f"Stored {counted(done['stored'], 'sample')} of {counted(len(done['channels']), 'channel')}; "
        f"{replaced}{counted(done['duplicates'], 'duplicate')}, {done['rejected']:,} rejected. "
        f"{counted(done['alarms'], 'alarm')}."
    )
    if done["passed_over"]:
        say(done["passed_over"]["text"])
    say(f"To take it back: biaswatch undo {done['id']}")
    if len(done["channels"]) > 1 and not any("/" in name for name in done["channels"]):
        say("Each channel is watched alone. If they are of one machine, take it back and import with --asset NAME.")
    say_notes(done["notes"])
    return say_notes(f"Line {one['line']}: {one['reason']}" for one in done["first_rejections"][:SHOWN_REJECTIONS])
