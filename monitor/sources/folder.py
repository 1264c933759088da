"""The watched folder, for loggers that drop files or append to them."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import tzinfo
from pathlib import Path, PurePath

from pydantic import Field, field_validator

from monitor.core.errors import InputError, UnavailableError
from monitor.core.records import Duration, Record
from monitor.core.times import duration_us
from monitor.sources.batch import Sink
from monitor.sources.feeder import Feeder
from monitor.sources.files.options import FileOptions, zone_name
from monitor.sources.files.reading import read_file
from monitor.sources.source import SOURCE_NAME, Clock, SourceSettings
from monitor.sources.state_file import load_state, save_state

_FINGERPRINT_BYTES = 4096
_UNFINISHED_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".lock", ".swp")


class FolderSettings(SourceSettings):
    name: str = Field("folder", pattern=SOURCE_NAME, description="Name on the Data page")
    path: Path = Field(description="The folder")
    pattern: str = Field("*", description="Which files, like *.csv, or **/*.csv to include subfolders")
    poll_s: float = Field(2.0, gt=0, description="Seconds between looks")
    finished_after: Duration = Field("1h", description="Time unchanged after which a line with no line end is read")
    options: FileOptions = Field(default_factory=FileOptions, description="How to read the files")

    @field_validator("pattern")
    @classmethod
    def _inside(cls, pattern: str) -> str:
        if not PurePath(pattern).parts or PurePath(pattern).anchor or ".." in PurePath(pattern).parts:
            raise ValueError("must name files inside the folder, like *.csv")
        return pattern


class _Offset(Record):
    """How far a file has been committed, and how to know the file again."""

    line: int
    size: int
    modified_ns: int
    inode: int
    fingerprint: str
    finished: bool


class _Offsets(Record):
    options: str = ""  # with other options, the files are read anew
    files: dict[str, _Offset] = Field(default_factory=dict)


def _fingerprint(path: Path, size: int) -> str:
    """Of both ends of the first `size` bytes: it stays the same while a file is only appended to."""
    with path.open("rb") as file:
        start = file.read(min(size, _FINGERPRINT_BYTES))
        file.seek(max(0, size - _FINGERPRINT_BYTES))
        return hashlib.sha256(start + file.read(min(size, _FINGERPRINT_BYTES))).hexdigest()[:32]


class FolderSource(Feeder):
    """An offset is saved after its lines are committed. What a crash repeats is dropped as duplicates."""

    def __init__(self, settings: FolderSettings, zone: tzinfo, clock: Clock, state_folder: Path) -> None:
        super().__init__(settings.name, "folder", self._follow)
        self._settings, self._clock = settings, clock
        self._folder = settings.path.expanduser()
        self._options = settings.options.changed(timezone=settings.options.timezone or zone_name(zone))
        self._path = state_folder / f"folder-{settings.name}.json"
        self._offsets: dict[str, _Offset] = {}
        self._unreadable: dict[str, tuple[int, int, bool]] = {}

    def _follow(self, sink: Sink) -> None:
        while not self._stopping.is_set():
            self.look(sink)
            self._succeed()
            self._stopping.wait(self._settings.poll_s)

    def _options_key(self) -> str:
        return self._settings.options.model_dump_json(exclude_defaults=True)

    def look(self, sink: Sink) -> None:
        """Read whatever is new, oldest file first."""
        if not self._offsets:
            saved = load_state(self._path, _Offsets)
            self._offsets = dict(saved.files) if saved.options == self._options_key() else {}
        files = self._files()
        # A renamed file keeps its offset, even if a new file has taken its name.
        by_inode = {offset.inode: offset for offset in self._offsets.values() if offset.inode}
        for name, stat in sorted(files.items(), key=lambda file: (file[1].st_mtime_ns, file[0])):
            if self._stopping.is_set():
                return
            offset = by_inode.get(stat.st_ino) or self._offsets.get(name)
            finished = self._clock() - stat.st_mtime_ns // 1000 > duration_us(self._settings.finished_after)
            version = stat.st_size, stat.st_mtime_ns, finished
            if offset and version == (offset.size, offset.modified_ns, offset.finished):
                self._offsets[name] = offset
            elif stat.st_size and version != self._unreadable.get(name):
                try:
                    self._read(sink, name, stat, offset, finished=finished)
                except (InputError, OSError) as error:
                    self._status.count("unreadable file", f"{name}: {error}")
                    # A file that is locked may be free at the next look; one that makes no sense must change first.
                    if _is_openable(self._folder / name):
                        self._unreadable[name] = version
        self._offsets = {name: offset for name, offset in self._offsets.items() if name in files}
        self._unreadable = {name: version for name, version in self._unreadable.items() if name in files}

    def _files(self) -> dict[str, os.stat_result]:
        if not self._folder.is_dir():
            raise UnavailableError(f"the folder {self._folder} does not exist")
        paths = self._folder.glob(self._settings.pattern)
        files = self._stats(p for p in paths if p.name[0] not in ".~" and p.suffix.lower() not in _UNFINISHED_SUFFIXES)
        # Rotation may have given a file a name outside the pattern before its last lines were read.
        present = {stat.st_ino for stat in files.values()}
        moved = {offset.inode: (name, offset) for name, offset in self._offsets.items() if offset.inode not in present}
        for folder in {(self._folder / name).parent for name, _ in moved.values()}:
            for name, stat in self._stats(folder.glob("*")).items():
                if stat.st_ino and stat.st_ino in moved and self._continues(name, moved[stat.st_ino][1]):
                    files[name] = stat
        return files

    def _stats(self, paths: Iterable[Path]) -> dict[str, os.stat_result]:
        stats = {}
        for path in paths:
            with suppress(OSError):  # gone since it was listed
                if path.is_file():
                    stats[path.relative_to(self._folder).as_posix()] = path.stat()
        return stats

    def _continues(self, name: str, offset: _Offset) -> bool:
        try:
            return _fingerprint(self._folder / name, offset.size) == offset.fingerprint
        except OSError:
            return False

    def _read(self, sink: Sink, name: str, stat: os.stat_result, offset: _Offset | None, *, finished: bool) -> None:
        path = self._folder / name
        first_line = offset.line + 1 if offset and self._continues(name, offset) else 1
        fingerprint = _fingerprint(path, stat.st_size)
        with read_file(path, self._options, first_line=first_line, growing=not finished) as reading:
            if _fingerprint(path, stat.st_size) != fingerprint:  # replaced in the meantime; the next look reads it
                return
            if not reading.is_dated:  # the next such file would claim the same times
                raise InputError("the file gives no date; import it by hand with --start")
            for batch in reading.batches():
                if not self._deliver(sink, batch, lambda line: f"{name}, line {line}"):
                    return
        self._offsets[name] = _Offset(
            line=reading.last_line,
            size=stat.st_size,
            modified_ns=stat.st_mtime_ns,
            inode=stat.st_ino,
            fingerprint=fingerprint,
            finished=finished,
        )
        storable = {name: offset for name, offset in self._offsets.items() if name.isprintable()}
        save_state(self._path, _Offsets(options=self._options_key(), files=storable))


def _is_openable(path: Path) -> bool:
    try:
        path.open("rb").close()
    except OSError:
        return False
    return True
