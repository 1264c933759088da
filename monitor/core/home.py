"""The home folder, and the note that its server leaves there so that commands can find it."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import platformdirs

from monitor.core.whole_file import whole_file

DATABASE_FILE = "biaswatch.duckdb"
SETTINGS_FILE = "biaswatch.toml"
SAVED_SETTINGS_FILE = "saved-settings.json"
SOURCES_FOLDER = "sources"
CACHE_FOLDER = "cache"
NOTE_FILE = "server.json"
ACCESS_FILE = "access.json"
SIGN_INS_FILE = "sign-ins.json"

# Between a command and its server: the note's key, who runs the command, and the note's proof.
OWNER_HEADER, LOGIN_HEADER, PROOF_HEADER = "biaswatch-owner", "biaswatch-login", "biaswatch-proof"


def find_home(given: Path | None = None) -> Path:
    chosen = given or os.environ.get("BIASWATCH_HOME") or platformdirs.user_data_dir("biaswatch", False)
    return Path(os.path.expanduser(chosen))  # noqa: PTH111 - Path.expanduser raises on an unknown user


def write_private(path: Path, text: str) -> None:
    with whole_file(path, private=True) as file:
        file.write(text.encode())


@dataclass(frozen=True)
class ServerNote:
    """A killed server's note stays behind, but its secrets were good for that one run."""

    url: str
    pid: int
    key: str
    proof: str


@contextmanager
def note_left(home: Path, note: ServerNote) -> Iterator[None]:
    path = home / NOTE_FILE
    # A full disk must not keep the server from starting and saying so.
    with suppress(OSError):
        write_private(path, json.dumps(asdict(note)))
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


def read_note(home: Path) -> ServerNote | None:
    try:
        fields = json.loads((home / NOTE_FILE).read_bytes())
        return ServerNote(str(fields["url"]), int(fields["pid"]), str(fields["key"]), str(fields["proof"]))
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        return None
