"""The tables for imports and changes to channels."""

TABLES = """
    CREATE TABLE imports (
        id INTEGER, name TEXT, time_us BIGINT, imported_by TEXT, state TEXT, stored BIGINT, replaced BIGINT,
        duplicates BIGINT, rejected BIGINT
    );
    CREATE TABLE replaced_samples AS SELECT 0 AS replaced_by, channel, time_us, value, good, import_id
        FROM samples_new LIMIT 0;
"""
