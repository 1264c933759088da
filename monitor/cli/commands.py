"""The table of commands, and the one place where a mistake becomes a message."""

import io
import os
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer
from typer.core import TyperArgument, TyperOption

from monitor.cli import (
    access,
    archive,
    assets,
    backups,
    channels,
    diagnose,
    examples,
    files,
    history,
    limits,
    models,
    reports,
)
from monitor.cli.options import Command, Home
from monitor.cli.output import say, warn
from monitor.core.errors import BiaswatchError
from monitor.core.home import find_home


def _choices(parameter: TyperOption | TyperArgument, ctx: object) -> str:
    return "|".join(map(str, parameter.type_descriptor.choices or ()))


# Help shows a value by its metavar or its choices. typer would add Python's terms, such as <bool> and [0<=x<=65535].
for kind in (TyperOption, TyperArgument):
    kind.display_type = _choices  # type: ignore[assignment]
    kind._get_number_range_help_str = lambda self: None  # type: ignore[method-assign]

app = typer.Typer(
    help="Tells which part of a machine has changed, since when and by how much. To see it at work, run demo.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Port = Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="8501 if left out; 0 for any free one")]
Host = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Where to listen; any but loopback needs access to be set up")
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"biaswatch {version('biaswatch')}")
        raise typer.Exit


@app.callback()
def _common(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version")
    ] = False,
) -> None:
    pass


@app.command()
def demo(port: Port = None, browser: Annotated[bool, typer.Option(help="Open it in a browser")] = True) -> None:
    """Show the dashboard on a simulated plant, in a scratch home."""
    from monitor.cli import server

    with tempfile.TemporaryDirectory(prefix="biaswatch-demo-", ignore_cleanup_errors=True) as home:
        server.serve(Path(home), port, simulated=True, open_browser=browser)


@app.command()
def serve(home: Home = None, port: Port = None, host: Host = None) -> None:
    """Run the engine, the HTTP API and the dashboard."""
    from monitor.cli import server

    server.serve(find_home(home), port, host)


_COMMANDS: dict[str, Command] = {
    "examples": examples.examples,
    "inspect": files.inspect,
    "detect": files.detect,
    "diagnose": diagnose.diagnose,
    "import": files.import_,
    "imports": channels.imports,
    "undo": channels.undo,
    "fit": models.fit,
    "backtest": models.backtest,
    "activate": models.activate,
    "judge-again": models.judge_again,
    "alarms": history.alarms,
    "incidents": history.incidents,
    "notices": assets.notices,
    "report": reports.report,
    "export": history.export,
    "backup": backups.backup,
    "restore": backups.restore,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)
assets.asset.command()(archive.load)
assets.asset.command("rename")(channels.rename_asset)
app.add_typer(assets.asset, name="asset")
app.add_typer(limits.limits, name="limits")
app.add_typer(channels.channel, name="channel")
app.add_typer(access.user, name="user")
app.add_typer(access.token, name="token")


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every console has Greek letters
    try:
        app(prog_name="biaswatch")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except BiaswatchError as error:
        warn(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        warn(f"Error: {error.filename}: {error.strerror}" if error.filename else f"Error: {error.strerror or error}")
        sys.exit(1)
