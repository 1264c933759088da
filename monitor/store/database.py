"""The DuckDB file: opening it, its format version, and transactions."""

import re
import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import duckdb
import pandas as pd
import pyarrow as pa

from monitor.core.errors import ConflictError, InputError, UnavailableError
from monitor.core.memory import RAN_OUT, address_limit
from monitor.store.schema import MIGRATIONS

Row = TypeVar("Row")
Columns = Mapping[str, Any]

RESERVE_BYTES = 128 << 20
# Plants are often offline, and nothing may be fetched unasked.
_OPTIONS: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
# A checkpoint holds up the writer while it merges row groups. At the default of 100 at a time, that took 1.3 s in the
# replay of a backlog (benchmarks/scale/backlog.py).
_OPTIONS["max_vacuum_tasks"] = 1
# Even one merge may write all saved states again, which takes a second for 3,000 assets. So after a slow commit, the
# checkpoints merge nothing for so many times as long as that took. Both are chosen.
_SLOW_COMMIT_S, _MERGE_PAUSE = 0.2, 500
_APPENDERS = ThreadPoolExecutor(thread_name_prefix="biaswatch-append")


class Db:
    """One thread's cursor. Users' text only ever travels as a parameter or in an Arrow table."""

    def __init__(self, cursor: duckdb.DuckDBPyConnection) -> None:
        self._connection = cursor
        self._appending: Future[None] | None = None

    @property
    def _cursor(self) -> duckdb.DuckDBPyConnection:
        self.wait()
        return self._connection

    def wait(self) -> None:
        """Until what was begun meanwhile is done. Raises what that raised."""
        if appending := self._appending:
            self._appending = None
            appending.result()

    def run(self, sql: str, *params: object) -> list[tuple[Any, ...]]:
        # A result that is left half read blocks the cursor.
        return self._cursor.execute(sql, params).fetchall()

    def value(self, sql: str, *params: object) -> Any:
        rows = self.run(sql, *params)
        return rows[0][0] if rows else None

    def rows(self, kind: type[Row], sql: str, *params: object) -> list[Row]:
        result = self._cursor.execute(sql, params)
        names = [column[0] for column in result.description]
        return [kind(**dict(zip(names, row, strict=True))) for row in result.fetchall()]

    def columns(self, sql: str, *params: object) -> dict[str, Any]:
        return dict(self._cursor.execute(sql, params).fetchnumpy())

    def frame(self, sql: str, *params: object) -> pd.DataFrame:
        return self._cursor.execute(sql, params).df()

    @contextmanager
    def given(self, columns: Columns, name: str = "given") -> Iterator[None]:
        """Let the statements inside read `columns` as the table of that name."""
        self._cursor.register(name, _table(columns))
        yield
        self._cursor.unregister(name)

    def append(self, table: str, columns: Columns) -> None:
        self._write(f"INSERT INTO {table} BY NAME FROM written", columns)

    def append_meanwhile(self, table: str, columns: Columns) -> None:
        """As `append`, on another core. The next statement waits for it; `columns` must not change till then."""
        self._meanwhile(lambda db: db.append(table, columns))

    def upsert_meanwhile(self, table: str, key: str, columns: Columns) -> None:
        """As `upsert`, in the way of `append_meanwhile`. It is faster where all the rows exist."""
        changes = ", ".join(f"{name} = written.{name}" for name in columns if name != key)
        update = f"UPDATE {table} t SET {changes} FROM written WHERE t.{key} = written.{key}"

        def work(db: Db) -> None:
            if db._write(update, columns) < len(columns[key]):
                db._write(f"INSERT INTO {table} BY NAME FROM written ANTI JOIN {table} USING ({key})", columns)

        self._meanwhile(work)

    def _meanwhile(self, work: Callable[["Db"], None]) -> None:
        other = Db(self._connection)
        other._appending = self._appending  # it waits for that, in this thread's place

        def in_turn() -> None:
            other.wait()
            work(other)

        self._appending = _APPENDERS.submit(in_turn)

    def upsert(self, table: str, keys: str, columns: Columns) -> None:
        actions = "WHEN MATCHED THEN UPDATE BY NAME WHEN NOT MATCHED THEN INSERT BY NAME"
        self._write(f"MERGE INTO {table} USING written USING ({keys}) {actions}", columns)

    def _write(self, sql: str, columns: Columns) -> int:
        """Returns the count of rows. The statement reads `columns` as the table `written`."""
        if not columns:
            return 0
        written = _table(columns)  # noqa: F841 - DuckDB finds it by its name, a millisecond sooner than with `given`
        return int(self._cursor.execute(sql).fetchall()[0][0])


def _table(columns: Columns) -> pa.Table:
    try:
        return pa.table(dict(columns))
    except UnicodeEncodeError:
        # A reason may quote, and a file's name may hold, what is not Unicode. That must not cost the transaction.
        return pa.table({name: _escaped(column) for name, column in columns.items()})


def _escaped(column: Any) -> Any:
    if not isinstance(column, list):
        return column
    return [cell.encode(errors="backslashreplace").decode() if isinstance(cell, str) else cell for cell in column]


def columns_of(rows: Sequence[object]) -> Columns:
    """Dataclass instances as columns."""
    return {name: [getattr(row, name) for row in rows] for name in (vars(rows[0]) if rows else ())}


class Store:
    def __init__(self, path: Path, memory_mb: int = 768) -> None:
        self.path = path
        self._options = {**_OPTIONS, "memory_limit": f"{memory_mb}MiB"}
        if address_limit():  # each thread reserves memory of its own
            self._options["threads"] = 2
        self._merges_from_s: float | None = None  # set while they pause
        version = self._stored_version()
        if version > len(MIGRATIONS):
            raise InputError(
                f"{path} has format {version}, but this release reads up to {len(MIGRATIONS)}; upgrade biaswatch"
            )
        if 0 < version < len(MIGRATIONS):
            self._make_safety_copy(version)
        self._connection = self._connect()
        try:
            self._migrate(version)
        except BaseException:
            self.close()
            raise

    def _connect(self, read_only: bool = False) -> duckdb.DuckDBPyConnection:
        try:
            return duckdb.connect(self.path, read_only, self._options)
        except duckdb.Error as error:
            if holder := re.search(r"\(PID (\d+)\)", str(error)):
                raise ConflictError(f"{self.path.parent} is in use by process {holder[1]}") from None
            raise InputError(f"cannot open {self.path}: {error}") from None

    def _stored_version(self) -> int:
        """Found without writing, so that a store that is refused stays as it was."""
        if not self.path.exists():
            return 0
        with self._connect(read_only=True) as connection:
            db = Db(connection)
            versioned = db.value("SELECT count(*) FROM duckdb_tables() WHERE table_name = 'format'")
            return int(db.value("SELECT version FROM format")) if versioned else 0

    def _make_safety_copy(self, version: int) -> None:
        self._connect().close()  # folds the write-ahead log into the file
        copy = self.path.with_suffix(f".format-{version}.duckdb")
        try:
            shutil.copyfile(self.path, copy)
        except OSError as error:
            copy.unlink(missing_ok=True)
            raise InputError(f"cannot make the safety copy {copy} before upgrading: {error.strerror}") from None

    def _migrate(self, version: int) -> None:
        if version < len(MIGRATIONS):
            with self.transaction() as db:
                for step in MIGRATIONS[version:]:
                    db.run(step)
                db.run(f"CREATE OR REPLACE TABLE format AS SELECT {len(MIGRATIONS)} AS version")

    def shortage(self) -> str | None:
        """Samples are refused a little before the disk is full, which leaves room to checkpoint and to acknowledge."""
        disk = shutil.disk_usage(self.path.parent)
        if disk.free >= min(RESERVE_BYTES, disk.total // 20):
            return None
        return f"the disk is full ({disk.free / 1e6:.0f} MB free); samples are refused until there is room"

    @contextmanager
    def transaction(self) -> Iterator[Db]:
        """All or nothing for the writer, and one consistent view for a reader."""
        try:
            # Closing the cursor rolls back whatever it has not committed.
            with self._connection.cursor() as cursor:
                cursor.begin()
                db = Db(cursor)
                try:
                    yield db
                finally:
                    db.wait()
                cursor.commit()
        except MemoryError as error:
            raise UnavailableError(RAN_OUT) from error
        except duckdb.OutOfMemoryException as error:
            raise UnavailableError(f"{RAN_OUT}; the store may use what store_memory_mb allows") from error
        except (duckdb.OperationalError, duckdb.FatalException) as error:
            raise UnavailableError(f"the store cannot be used at the moment: {error}") from error

    def pace_merges(self, commit_s: float) -> None:
        """The writer tells how long each commit took, and with it any checkpoint."""
        if self._merges_from_s is None and commit_s > _SLOW_COMMIT_S:
            self._merge_from(time.monotonic() + _MERGE_PAUSE * commit_s)
        elif self._merges_from_s is not None and time.monotonic() > self._merges_from_s:
            self._merge_from(None)

    def _merge_from(self, time_s: float | None) -> None:
        self._merges_from_s = time_s
        with suppress(duckdb.Error), self._connection.cursor() as cursor:  # the next transaction reports any trouble
            Db(cursor).run(f"SET max_vacuum_tasks = {0 if time_s else _OPTIONS['max_vacuum_tasks']}")

    def size_bytes(self) -> int:
        """Of the file and its write-ahead log, which a checkpoint may remove at any moment."""
        size = self.path.stat().st_size
        with suppress(FileNotFoundError):
            size += self.path.with_name(f"{self.path.name}.wal").stat().st_size
        return size

    def recover(self) -> None:
        """Reopen the file if DuckDB has given up on it, as it does after a failed checkpoint."""
        try:
            with self._connection.cursor() as cursor:
                Db(cursor).run("FROM format")
        except duckdb.Error:
            self.close()
            try:
                self._connection = self._connect()
            except InputError as error:
                raise UnavailableError(str(error)) from None

    def close(self) -> None:
        self._merge_from(None)
        # Closing checkpoints. If that fails, the write-ahead log still holds every commit.
        with suppress(duckdb.Error):
            self._connection.close()
