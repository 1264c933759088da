"""Options that several commands share, and the reading of those that are more than a word."""

import functools
import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

import typer
from pydantic import ValidationError

from monitor.core.errors import InputError, explain
from monitor.sources.files.options import FileOptions

if TYPE_CHECKING:
    from monitor.api.wire import Range
    from monitor.engine.settings import Settings

Home = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The home folder; else BIASWATCH_HOME, else your user data folder")
]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV or other text (gzipped too), xlsx, Parquet or JSON Lines")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table")]
NominalRows = Annotated[
    int | None, typer.Option(metavar="N", help="Take the first N rows as healthy; else learn as a new channel does")
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="From this time, in ISO 8601")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time")]
Given = Mapping[str, Any]
Command = Callable[..., None]

_CONDITION = re.compile(r"(.+?)\s*(>=|<=|==|!=|>|<)\s*([^<>=]+)")
_FEW_CHOICES = 3


def option(name: str, kind: Any, metavar: str | None, text: str | None, panel: str, *flags: str) -> inspect.Parameter:
    shown = typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, shown])


def _file_option(name: str) -> inspect.Parameter:
    field = FileOptions.model_fields[name]
    kind = next(own for own in (*get_args(field.annotation), field.annotation) if own is not Ellipsis)
    repeated = tuple in (get_origin(kind), get_origin(field.annotation))
    choices = () if repeated else get_args(kind)
    text = f"{field.description}{'; may be repeated' * repeated}"
    if len(choices) > _FEW_CHOICES:
        text += f": {', '.join(choices)}"
    metavar = "|".join(choices) if 0 < len(choices) <= _FEW_CHOICES else "N" if kind is int else "TEXT"
    return option(name, list[str] | None if repeated else str | None, metavar, text, "Reading the file")


FILE_OPTIONS = [_file_option(name) for name in FileOptions.model_fields]
SETTING_OPTIONS = [
    option(name, kind, metavar, text, "Settings", *flags)
    for name, kind, metavar, text, *flags in (
        ("false_alarm_every", str | None, "TIME|N", "For each watch: a duration like 365d, or a count of samples"),
        ("tolerance", str | None, "auto|X", "The bias below which nothing alarms, in the channel's unit"),
        ("detector", str | None, "NAME", "The one that raises alarms: change-time, glr or sequential-em"),
        ("density", str | None, "KIND", "gaussian, gmm, kde or gce"),
        ("covariates", list[str] | None, "CHANNEL", "Watch what this channel leaves unexplained", "--covariate"),
        ("run_while", list[str] | None, "RULE", 'Judge only while, say, "speed > 100"'),
        ("settle", str | None, "TIME", "How long the run condition must have held"),
        ("inputs", list[str] | None, "CHANNEL", "Identify a state-space model with this input", "--input"),
        ("rate", bool | None, None, "Watch the rate of change, as for a counter", "--rate"),
        ("angle", bool | None, None, "The channel is an angle, though it has not wrapped yet", "--angle"),
        ("other", list[str] | None, "NAME=VALUE", "Any other setting; the value is text or JSON", "--set"),
    )
]


def gathers(**groups: list[inspect.Parameter]) -> Callable[[Command], Command]:
    """Gives a command each group's options, and hands it those that were given in one mapping for each group."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**given: Any) -> None:
            for group, options in groups.items():
                values = {one.name: given.pop(one.name) for one in options}
                given[group] = {name: value for name, value in values.items() if value is not None}
            command(**given)

        own = [one for one in inspect.signature(command).parameters.values() if one.name not in groups]
        parameters = own + [one for options in groups.values() for one in options]
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return gathered

    return decorate


def watch_settings(given: Given) -> dict[str, Any]:
    """The settings of a watch that the options of `SETTING_OPTIONS` stand for."""
    settings = {name: value for name, value in given.items() if name != "other"}
    for name in settings.keys() & {"false_alarm_every", "tolerance"}:
        settings[name] = _number_or_text(settings[name])
    if "run_while" in settings:
        settings["run_while"] = [_condition(rule) for rule in settings["run_while"]]
    if "inputs" in settings:
        settings["state_space"] = {}
    for assignment in given.get("other", ()):
        name, value = split_pair(assignment, "=", "--set", "window=100")
        try:
            settings[name.replace("-", "_")] = json.loads(value)
        except ValueError:
            settings[name.replace("-", "_")] = value
    return settings


def group_members(groups: Iterable[str]) -> dict[str, list[str]]:
    listed = (split_pair(group, "=", "--group", "pump=flow,pressure") for group in groups)
    return {name: [member.strip() for member in text.split(",")] for name, text in listed}


def given_range(text: str, flag: str) -> dict[str, str | None]:
    """`START..END` as the API takes it."""
    start, end = split_pair(text, "..", flag, "2025-03-01..2025-03-08T12:00")
    return {"start": start or None, "end": end or None}


def parsed_range(ends: Given, site: "Settings") -> "Range":
    from monitor.api.wire import Range

    try:
        parsed = Range.model_validate(ends, context={"zone": site.zone})
    except ValidationError as error:
        raise InputError(explain(error)) from None
    parsed.span()  # refuses one that runs backwards
    return parsed


def split_pair(text: str, mark: str, flag: str, example: str) -> tuple[str, str]:
    first, found, second = text.partition(mark)
    if not found:
        raise InputError(f'{flag} "{text}": write it like {example}')
    return first.strip(), second.strip()


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _condition(rule: str) -> dict[str, object]:
    parts = _CONDITION.fullmatch(rule.strip())
    if not parts or isinstance(value := _number_or_text(parts[3]), str):
        raise InputError(f'--run-while "{rule}": write a channel, a comparison and a number, like "speed > 100"')
    return {"channel": parts[1], "operator": parts[2], "value": value}
