"""Where the tables refer to channels, watches and assets. A column says so by its name, so no table is forgotten.

`channel`, `watch` and `asset` hold an id if they are integers and a name if they are text. A column that ends in
`_json` holds a document, which may have names in it.
"""

from collections.abc import Iterable
from typing import Literal

from monitor.store.database import Db

Column = Literal["channel", "watch", "asset"]

# They tell what a sender sent, under the name that it used, and in which blocks. Neither is a channel's own.
LOGS = ("rejections", "arrivals")

_COLUMNS = """SELECT table_name, column_name FROM duckdb_columns() SEMI JOIN duckdb_tables() t USING (table_oid)
    WHERE database_name = current_database() AND NOT list_contains($1, table_name)"""


def tables_with(db: Db, column: Column, holding: Literal["id", "name"]) -> list[str]:
    sql = f"{_COLUMNS} AND column_name = $2 AND (data_type = 'VARCHAR') = $3"
    return [table for table, _ in db.run(sql, list(LOGS), column, holding == "name")]


def documents(db: Db) -> list[tuple[str, str]]:
    """Each one's table and column."""
    return db.run(f"{_COLUMNS} AND ends_with(column_name, '_json')", list(LOGS))


def among(ids: Iterable[int]) -> str:
    """The right side of an IN. Written out, it lets DuckDB skip whole row groups."""
    return f"({', '.join(str(int(one)) for one in sorted(ids)) or 'NULL'})"
