"""The engine that this process serves, for the pages and routes that have no other way to be handed it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from monitor.core.errors import UnavailableError

if TYPE_CHECKING:
    from monitor.engine.demo import Demo
    from monitor.engine.engine import Engine


@dataclass(frozen=True)
class _Served:
    engine: "Engine"
    demo: "Demo | None"


_served: list[_Served] = []


@contextmanager
def running(engine: "Engine", demo: "Demo | None" = None) -> Iterator[None]:
    _served.append(_Served(engine, demo))
    try:
        yield
    finally:
        _served.pop()


def is_running() -> bool:
    return bool(_served)


def running_engine() -> "Engine":
    if not _served:
        raise UnavailableError("the engine is not running; start it with `biaswatch serve`")
    return _served[-1].engine


def running_demo() -> "Demo | None":
    """The simulated plant, if that is what is served."""
    return _served[-1].demo if _served else None
