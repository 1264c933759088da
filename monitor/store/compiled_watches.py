"""A cache beside the store that holds each plain watch's model as the kernels take it, which spares a start most work.

Each watch has a fixed place in the file. What lies there is used only if it is whole, and was made from the same model
by the same code. So the file needs no transaction, and may be deleted at any time.
"""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import msgpack

from monitor.core.errors import InputError
from monitor.core.home import CACHE_FOLDER
from monitor.core.kernel_cache import fingerprint
from monitor.core.state_parts import pack, unpack
from monitor.store.database import Db
from monitor.watch.fitted import CompiledWatch

_PLACE_BYTES = 11 * 1024
_LENGTH_BYTES = 4


class CompiledWatches:
    def __init__(self, db: Db) -> None:
        store = db.value("SELECT path FROM duckdb_databases() WHERE database_name = current_database()")
        self._path = Path(store).parent / CACHE_FOLDER / "compiled-watches"
        self._code = fingerprint("monitor.engine.live.watches").encode()

    def keep(self, key: int, fitted_json: str, watch: CompiledWatch) -> None:
        entry = pack({self._name(fitted_json): (1, msgpack.packb(watch[1:]))})
        if _LENGTH_BYTES + len(entry) <= _PLACE_BYTES:
            with suppress(OSError):  # the next start then takes longer
                if not self._path.exists():
                    self._path.parent.mkdir(exist_ok=True)
                    self._path.touch()
                with self._path.open("r+b", buffering=0) as file:
                    file.seek(key * _PLACE_BYTES)
                    file.write(len(entry).to_bytes(_LENGTH_BYTES, "little") + entry)

    def find(self, fits: Mapping[int, str], channels: Mapping[int, str]) -> Iterator[tuple[int, CompiledWatch]]:
        """Those of these watches that it has. `fits` gives each one's model as JSON."""
        with suppress(OSError), self._path.open("rb", buffering=0) as file:
            for key, fitted_json in fits.items():
                file.seek(key * _PLACE_BYTES)
                place = file.read(_PLACE_BYTES)
                try:
                    length = int.from_bytes(place[:_LENGTH_BYTES], "little")
                    _, fields = unpack(place[_LENGTH_BYTES : _LENGTH_BYTES + length])[self._name(fitted_json)]
                except (InputError, KeyError):
                    continue
                yield key, CompiledWatch(channels[key], *msgpack.unpackb(fields, use_list=False))

    def _name(self, fitted_json: str) -> str:
        return hashlib.sha256(self._code + fitted_json.encode()).hexdigest()
