"""The command that judges the whole machines in a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.files import check_channels, read_given_file
from monitor.cli.options import (
    FILE_OPTIONS,
    AsJson,
    File,
    Given,
    Home,
    gathers,
    given_range,
    parsed_range,
    watch_settings,
)
from monitor.cli.output import compiling_for, progress_bar, say, say_json, say_notes, say_table
from monitor.cli.reports import check_report_file, save_report
from monitor.core.errors import InputError
from monitor.core.plurals import counted

if TYPE_CHECKING:
    from monitor.watch.asset.model import Role


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@gathers(file_options=FILE_OPTIONS)
def diagnose(
    file: File,
    file_options: Given,
    nominal_rows: Annotated[int | None, _option("N", "Take the first N rows as healthy; else the first 30%")] = None,
    include: Annotated[list[str] | None, _option("START..END", "A healthy range. An end may be left out")] = None,
    channel: Annotated[list[str] | None, _option("NAME", "Use only this channel; may be repeated")] = None,
    ignore: Annotated[list[str] | None, _option("NAME", "Leave out this channel, such as a column of labels")] = None,
    role: Annotated[
        list[str] | None, _option("NAME=ROLE", "Set a role: signal, driver, state, counter, angle or constant")
    ] = None,
    false_alarm_every: Annotated[
        str | None, _option("TIME|N", "For each asset: a duration like 365d, or a count of rows")
    ] = None,
    as_json: AsJson = False,
    report: Annotated[Path | None, _option("FILE.html", "Also save a report with charts")] = None,
    home: Home = None,
) -> None:
    """Find what is failing in a whole machine, and since when. Nothing is stored."""
    from monitor.api.diagnosis_fields import DiagnosisFields
    from monitor.engine.engine import wall_clock_us
    from monitor.engine.file_diagnosis import Request, diagnose_file
    from monitor.engine.reporting.file import file_report
    from monitor.reports.render import render
    from monitor.watch.config import DetectionSettings
    from monitor.watch.selection import Selection

    if include and nominal_rows is not None:
        raise InputError("give --nominal-rows or --include, not both")
    if report:
        check_report_file(report)
    roles = dict(map(_role, role or ()))
    reading, site = read_given_file(file, home, file_options)
    with reading, compiling_for("diagnose"), progress_bar("Diagnosing") as progress:
        check_channels(reading, [*(channel or ()), *(ignore or ()), *roles])
        names = [one.name for one in reading.channels if one.name in (channel or [one.name])]
        if not (names := [name for name in names if name not in (ignore or ())]):
            raise InputError("every channel is ignored, so there is nothing to judge")
        rate = watch_settings({"false_alarm_every": false_alarm_every}) if false_alarm_every else {}
        shared = {name: getattr(site.detection, name) for name in ("false_alarm_every", "detector")}
        spans = [parsed_range(given_range(text, "--include"), site).span() for text in include or ()]
        selection = Selection.parse({"include": spans}) if spans else None
        settings = DetectionSettings.parse(shared | rate)
        request = Request(
            names, settings, site.zone, roles, nominal_rows, selection, site.largest_nominal, bool(report)
        )
        diagnosis = diagnose_file(reading, request, progress)
    if report:
        save_report(render(file_report(file.name, reading, diagnosis, site.zone, wall_clock_us())).encode(), report)
    found = DiagnosisFields.of_file(diagnosis, reading.notes).model_dump(mode="json")
    return say_json(found) if as_json else _show(found)


def _role(text: str) -> tuple[str, "Role"]:
    from monitor.watch.asset.model import read_role

    name, found, role = text.rpartition("=")
    if not found:
        raise InputError(f'--role "{text}": write it like load=driver')
    return name.strip(), read_role(name.strip(), role.strip())


def _show(found: dict[str, Any]) -> None:
    channels = [one | {"inputs": ", ".join(one["inputs"])} for one in found["channels"]]
    headings = {"name": "Channel", "role": "Role", "inputs": "Expected from", "smallest_bias": "Smallest bias"}
    say_table(headings | {"unit": "Unit"}, channels)
    say_notes(found["notes"])
    if found["notices"]:
        times: dict[str, list[dict[str, Any]]] = {}
        for notice in found["notices"]:
            times.setdefault(
                f"{notice['asset']}: " * bool(notice["asset"] and not notice["channel"]) + notice["text"], []
            ).append(notice)
        say()
        rows = [own[0] | {"text": text, "end": own[-1]["end"], "times": len(own)} for text, own in times.items()]
        say_table(
            {"kind": "Notice", "times": "Times", "start": "First (UTC)", "end": "Last ended (UTC)", "text": ""}, rows
        )
    for incident in found["incidents"]:
        others = [name for name in incident["channels"] if name != incident["suspect"]]
        say(f"\nIncident {incident['id']}: {incident['finding']}")
        if others:
            say(f"  Also in alarm: {', '.join(others)}.")
    counts = (counted(len(found[f"{noun}s"]), noun) for noun in ("incident", "alarm", "notice"))
    say(f"\n{', '.join(counts)}.")
