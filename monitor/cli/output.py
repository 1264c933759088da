"""What commands print. Results go to standard output, all else to standard error, and users' text stays text."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.progress import Progress

    from monitor.core.kernel_list import Job

UNBOUNDED_WIDTH = 10_000
ALARM_COLUMNS = {
    "watch": "Watch",
    "kind": "Kind",
    "changed_at": "Began (UTC)",
    "raised_at": "Raised (UTC)",
    "cleared_at": "Cleared (UTC)",
    "bias": "Bias",
    "unit": "Unit",
    "suspect": "Likeliest cause",
}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]|\r(?!\n)|\xc2[\x80-\x9f]")
_STAND_IN = "\N{REPLACEMENT CHARACTER}"
_bars: list["Progress"] = []  # the display of progress, while there is one


def _harmless(text: str) -> str:
    """Without the characters that would command a terminal."""
    return _CONTROL.sub(_STAND_IN, text)


def say(text: str = "") -> None:
    print(_harmless(text), flush=True)


def warn(text: str) -> None:
    print(_harmless(text), file=sys.stderr, flush=True)


def say_csv(pieces: Iterable[bytes]) -> None:
    """`pieces` are UTF-8, cut anywhere. Also a pipe gets them harmless, since it may end in a terminal."""
    rest = b""
    for piece in pieces:
        lines, end, rest = (rest + piece).rpartition(b"\n")
        sys.stdout.buffer.write(_CONTROL_BYTES.sub(_STAND_IN.encode(), lines + end))
    sys.stdout.buffer.write(_CONTROL_BYTES.sub(_STAND_IN.encode(), rest))
    sys.stdout.buffer.flush()


class _HarmlessLog(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        if record.exc_info and isinstance(record.exc_info[1], MemoryError):  # where it happened to run out says nothing
            record = logging.makeLogRecord(vars(record) | {"msg": "%s: memory ran out", "args": (record.getMessage(),)})
            record.exc_info = record.exc_text = None
        return _harmless(super().format(record))


def log_harmlessly() -> None:
    """Warnings and errors go to standard error. They may quote what a sender or a file holds."""
    handler = logging.StreamHandler()
    handler.setFormatter(_HarmlessLog("%(asctime)s %(levelname)s %(name)s: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])


def say_json(content: object) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"- {note}")


def say_table(columns: Mapping[str, str], rows: Sequence[Mapping[str, Any]]) -> None:
    """`columns` gives the heading for each key of the rows. A column with nothing in it is left out."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    keys = [key for key in columns if any(row[key] not in (None, "") for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for key in keys:
        numeric = any(isinstance(row[key], int | float) for row in rows)
        table.add_column(columns[key], justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(row[key], is_time=columns[key].endswith("(UTC)"))) for key in keys))
    # In a pipe a row stays on one line, for grep.
    Console(width=None if sys.stdout.isatty() else UNBOUNDED_WIDTH, highlight=False).print(table)


def _cell(value: Any, is_time: bool) -> str:
    if value is None:
        return ""
    if is_time:
        return str(value).replace("T", " ").removesuffix("Z").removesuffix("000")
    return f"{value:.5g}" if isinstance(value, float) else _harmless(str(value))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Shown only on a terminal, and gone when done. One that is opened within another is shown below that."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with ExitStack() as shown:
        if not _bars:
            _bars.append(shown.enter_context(Progress(console=Console(stderr=True), transient=True)))
            shown.callback(_bars.clear)
        bars = _bars[0]
        task = bars.add_task(title, total=1.0)
        shown.callback(bars.remove_task, task)
        yield lambda share: bars.update(task, completed=share)


@contextmanager
def compiling_for(job: "Job") -> Iterator[bool]:
    """Around a job that calls kernels. Tells whether any has yet to be compiled; a bar then shows how that goes."""
    from monitor.core.compiling import compiling_ahead, uncompiled

    if not (missing := uncompiled(job)):
        yield False
        return
    with progress_bar("Compiling, once after installing") as progress, compiling_ahead(missing, progress):
        yield True
