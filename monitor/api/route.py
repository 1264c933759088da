"""What a route is: its address, its handler, and the right that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from monitor.api.call import Call
from monitor.api.replies import Reply, refusal, reply_with
from monitor.engine.actor import Right

Body = Literal["json", "samples", "file"]


@dataclass(frozen=True)
class Route:
    method: Literal["GET", "POST"]
    path: str
    handler: Callable[[Call], object]
    needs: Right | None  # None: not even a login
    body: Body = "json"

    def answer(self, call: Call) -> Reply:
        """Blocks until the engine is done."""
        try:
            return reply_with(self.handler(call))
        except Exception as error:
            return refusal(error)
