"""Opening a home for a server, and closing it again."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from monitor.core.errors import ConflictError, UnavailableError
from monitor.core.home import ServerNote, note_left, read_note
from monitor.core.times import SECOND_US
from monitor.engine.engine import Engine
from monitor.engine.running import running
from monitor.engine.settings import Settings, load_settings
from monitor.sources.batch import Batch
from monitor.sources.table import SOURCE_TYPES

log = logging.getLogger(__name__)

_WARM_UP_NOMINAL = 1000
# The writer gives up the GIL some hundred times in a commit, and each time waits so long to get it back from a page or
# a parser. Python's 5 ms made a commit beside a busy thread take 1.7 times as long.
_GIL_TURN_S = 0.001


@contextmanager
def serving(
    home: Path, url: str, simulated: bool = False, shown_url: str | None = None, compiled: bool = False
) -> Iterator[Engine]:
    """`url` is where the server answers commands, and `shown_url` where people find it, if that differs.

    `compiled` says that the usual kernels are in the disk cache.
    Leaving the block finishes what is queued and saves every watch.
    """
    settings = load_settings(home)
    sys.setswitchinterval(_GIL_TURN_S)
    with ExitStack() as held:
        public_url = settings.public_url or shown_url or url
        engine = held.enter_context(_open(home, settings.model_copy(update={"public_url": public_url})))
        held.enter_context(
            note_left(home, ServerNote(url, os.getpid(), engine.authenticator.owner_key, engine.authenticator.proof))
        )
        engine.record_settings(settings)
        demo = None
        if simulated:
            from monitor.engine.demo import Demo

            demo = held.enter_context(Demo(engine))
        elif not compiled or settings.detection.method == "paper":
            warm_kernels(settings)
        held.enter_context(running(engine, demo))
        yield engine


def _open(home: Path, settings: Settings) -> Engine:
    try:
        return Engine(home, settings, serving=True)
    except ConflictError as error:
        note = read_note(home)
        if note and str(error).endswith(f" {note.pid}"):
            raise ConflictError(f"{error}, which serves it at {note.url}") from None
        raise


def warm_kernels(settings: Settings) -> None:
    """Take a made-up channel and asset to an alarm in a scratch home, so that no sender waits for the compiler."""
    rng, rows = np.random.default_rng(0), np.arange(2 * _WARM_UP_NOMINAL)
    values = rng.normal(size=(3, len(rows))) + np.outer([0, 1, 1], np.repeat(rng.uniform(0, 50, len(rows) // 20), 20))
    values[:2, -600:-300] += 9
    names = ("warm-up", "warm-up/heat", "warm-up/load")
    scratch = settings.model_copy(update={"learn_samples": _WARM_UP_NOMINAL, **dict.fromkeys(SOURCE_TYPES, ())})
    try:
        with tempfile.TemporaryDirectory(prefix="biaswatch-") as folder, Engine(Path(folder), scratch) as engine:
            for part in np.split(rows, [_WARM_UP_NOMINAL + 100, _WARM_UP_NOMINAL + 101]):
                row, channel = np.tile(part, len(names)), np.repeat(np.arange(len(names)), len(part))
                batch = Batch(names, channel, row * SECOND_US, values[channel, row], row >= 0, np.arange(len(row)))
                engine.inflow.ingest(batch, "warm-up", "history")
    except (OSError, UnavailableError) as error:
        log.warning("The detectors will be compiled when they are first needed: %s", error)
