"""A home in one zip file, and back. The zip holds the settings, and with them any secrets that are in there."""

import json
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from monitor.core.errors import BiaswatchError, ConflictError, InputError, UnavailableError
from monitor.core.home import ACCESS_FILE, DATABASE_FILE, SAVED_SETTINGS_FILE, SETTINGS_FILE, SOURCES_FOLDER
from monitor.core.whole_file import DRAFT_SUFFIX, whole_file
from monitor.engine.context import Context
from monitor.sources.mqtt import mark_as_copy
from monitor.store import alarms, samples, snapshot
from monitor.store.database import Store

BACKUP_FORMAT = 1
MANIFEST = "manifest.json"
BESIDE_THE_STORE = (SETTINGS_FILE, SAVED_SETTINGS_FILE, ACCESS_FILE, SOURCES_FOLDER)
_PIECE = 1 << 20


@dataclass(frozen=True)
class Restored:
    channels: int
    samples: int
    alarms: int


def store_copy(context: Context) -> Iterator[bytes]:
    """The store as it is now. It is copied to the temporary folder first, and before this returns."""
    folder = tempfile.TemporaryDirectory(prefix="biaswatch-", ignore_cleanup_errors=True)
    path = Path(folder.name) / DATABASE_FILE
    try:
        snapshot.copy_to(context.store, path)
    except UnavailableError as error:
        folder.cleanup()
        raise UnavailableError(f"no copy could be made in {tempfile.gettempdir()}: {error}") from None

    def pieces() -> Iterator[bytes]:
        with folder, path.open("rb") as file:
            while piece := file.read(_PIECE):
                yield piece

    return pieces()


def write_backup(home: Path, store: Iterator[bytes], target: Path) -> None:
    """`store` must make its copy only when first asked, so that it is no older than the sources' reading positions."""
    with (
        whole_file(target, private=True) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        beside = dict(_files_beside(home))
        for name, content in beside.items():
            archive.writestr(name, content)
        with archive.open(DATABASE_FILE, "w", force_zip64=True) as member:
            member.writelines(store)
        archive.writestr(MANIFEST, json.dumps({"format": BACKUP_FORMAT, "files": [*beside, DATABASE_FILE]}))


def _files_beside(home: Path) -> Iterator[tuple[str, bytes]]:
    for name in BESIDE_THE_STORE:
        for path in (home / name, *sorted((home / name).glob("*"))):
            if path.suffix != DRAFT_SUFFIX and path.is_file():
                yield path.relative_to(home).as_posix(), path.read_bytes()


def restore(backup: Path, home: Path) -> Restored:
    """Into a home that holds nothing of biaswatch's. Nothing arrives there unless all of it has passed the checks."""
    if taken := [name for name in (DATABASE_FILE, f"{DATABASE_FILE}.wal", *BESIDE_THE_STORE) if (home / name).exists()]:
        raise ConflictError(f"{home} already holds {taken[0]}; restore into a new folder, or move the old one away")
    home.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".restoring-", dir=home) as name:
        scratch = Path(name)
        try:
            _unpack(backup, scratch)
            restored = _checked(scratch / DATABASE_FILE)
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, BiaswatchError) as error:
            raise InputError(f"{backup} cannot be restored: {str(error).replace(f'{scratch}{os.sep}', '')}") from None
        mark_as_copy(scratch / SOURCES_FOLDER)
        for path in sorted(scratch.iterdir(), key=lambda path: path.name == DATABASE_FILE):
            path.rename(home / path.name)
    return restored


def _unpack(backup: Path, folder: Path) -> None:
    """Reading a member to its end checks its CRC."""
    with zipfile.ZipFile(backup) as archive:
        if MANIFEST not in archive.namelist():
            raise InputError("it is not a biaswatch backup")
        manifest = json.loads(archive.read(MANIFEST))
        if manifest["format"] > BACKUP_FORMAT:
            raise InputError("it was made by a newer release; upgrade biaswatch")
        for name in {*manifest["files"], DATABASE_FILE}:
            parts = PurePosixPath(name).parts
            if not parts or parts[0] not in (DATABASE_FILE, *BESIDE_THE_STORE) or ".." in parts or "\\" in name:
                raise InputError(f'it holds "{name}", which does not belong in a home')
            path = folder.joinpath(*parts)
            path.parent.mkdir(exist_ok=True)
            path.touch(0o600)
            with archive.open(name) as member, path.open("wb") as file:
                shutil.copyfileobj(member, file, _PIECE)


def _checked(path: Path) -> Restored:
    store = Store(path)
    try:
        with store.transaction() as db:
            if problem := snapshot.inconsistency(db):
                raise InputError(problem)
            return Restored(*samples.totals(db), alarms.count_alarms(db, alarms.AlarmFilter()))
    finally:
        store.close()
