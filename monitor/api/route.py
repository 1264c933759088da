"""What a route is: its address, its handler, and the right that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_type_hints

from monitor.api.call import Call
from monitor.api.replies import Reply, refusal, reply_with
from monitor.core.records import Record
from monitor.engine.actor import Right

Body = Literal["json", "samples", "file"]


@dataclass(frozen=True)
class Route:
    method: Literal["GET", "POST"]
    path: str
    # Its signature is its description: it takes the call and a model of the query or JSON body, and returns the answer.
    handler: Callable[[Call], object] | Callable[[Call, Any], object]
    needs: Right | None  # None: not even a login
    body: Body = "json"

    @cached_property
    def asks(self) -> type[Record] | None:
        """The model that the handler takes, if it does not read the request by itself."""
        hints = get_type_hints(self.handler)
        return next((kind for name, kind in hints.items() if name not in ("call", "return")), None)

    @property
    def asks_in_body(self) -> bool:
        return self.method == "POST" and self.body == "json"

    def answer(self, call: Call) -> Reply:
        """Blocks until the engine is done."""
        try:
            read = call.json if self.asks_in_body else call.parameters
            arguments: list[Any] = [call, read(self.asks)] if self.asks else [call]
            return reply_with(self.handler(*arguments))
        except Exception as error:
            return refusal(error)
