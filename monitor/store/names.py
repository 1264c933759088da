"""New names for channels, watches and assets, wherever a stored text, document or state has the old ones."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from monitor.core.errors import InputError
from monitor.core.state_parts import pack, unpack

# The fields of documents, by what they hold. Going by the value would rename the density of a channel called "gmm".
_NAMES = {"channel", "channels", "covariates", "inputs", "angle", "together", "rivals", "refitted"}
_BY_NAME = {"error_codes", "angles", "roles", "watches"}
_SENTENCES = {"text", "notes", "expected_from", "suspect"}


class NewNames:
    """Each mapping is from the old name to the new. `others` are the channels that keep theirs."""

    def __init__(
        self, channels: Mapping[str, str], watches: Mapping[str, str], assets: Mapping[str, str], others: Iterable[str]
    ) -> None:
        self.channels, self.watches, self.assets = channels, watches, assets
        shared = os.path.commonprefix([*channels, *watches])  # noqa: RUF071 - names are not paths
        # Whatever holds an old name holds this, however JSON has escaped it.
        self.trace: str = max(re.split(r"[^\w /.-]", shared, flags=re.ASCII), key=len)
        # "pump/flow" is not renamed within "pump/flow rate". A plain word is a name only where it is marked as one.
        names = sorted({*channels, *(name for name in others if name.startswith(shared))}, key=len, reverse=True)
        paths, any_name = ("|".join(map(re.escape, some)) or "(?!)" for some in ([n for n in names if "/" in n], names))
        self._mention = re.compile(
            rf'(?<=")(?:{any_name})(?=")|(?:(?<![\w/])(?:{paths})|(?:(?<=sensor )|(?<=input ))(?:{any_name}))(?![\w/])'
        )

    def sentence(self, text: str) -> str:
        return self.channels.get(text) or self._mention.sub(lambda found: self.channels.get(found[0], found[0]), text)

    def document(self, text: str) -> str:
        try:
            fields = json.loads(text)
        except ValueError:  # a damaged one costs no other
            return text
        renamed = self._field("", fields)
        return text if renamed == fields else json.dumps(renamed, ensure_ascii=False, separators=(",", ":"))

    def state(self, saved: bytes) -> bytes:
        """Its parts are arrays, which hold no names, or documents, or states again."""
        with suppress(InputError):
            return pack({name: (version, self.state(part)) for name, (version, part) in unpack(saved).items()})
        with suppress(UnicodeDecodeError):
            return self.document(saved.decode()).encode() if saved.startswith(b'{"') else saved
        return saved

    def _field(self, key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self._field(key, one) for one in value]
        if isinstance(value, dict):
            return self._record(key, value)
        if not isinstance(value, str):
            return value
        return (
            self.channels.get(value, value) if key in _NAMES else self.sentence(value) if key in _SENTENCES else value
        )

    def _record(self, key: str, fields: dict[str, Any]) -> dict[str, Any]:
        if key in _BY_NAME:
            return {self.channels.get(name, name): value for name, value in fields.items()}
        renamed = {name: self._field(name, value) for name, value in fields.items()}
        if isinstance(fields.get("angle"), str):  # a unit
            renamed["angle"] = fields["angle"]
        if key == "channels" and "name" in fields:  # of an asset model
            renamed["name"] = self.channels.get(fields["name"], fields["name"])
        return renamed
