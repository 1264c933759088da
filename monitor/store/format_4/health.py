"""The tables for the health of the monitor itself."""

TABLES = """
    CREATE TABLE troubles (
        kind TEXT, subject TEXT, reason TEXT, asset TEXT, priority TEXT, since_us BIGINT, gone_us BIGINT, told TEXT
    );
    -- The times of the failures in `actions` that have been dealt with. Those before an upgrade are no news.
    CREATE TABLE noted_stops AS SELECT DISTINCT time_us FROM actions WHERE action = 'stop the asset model';
    ALTER TABLE notifications ADD COLUMN priority TEXT;
    ALTER TABLE notifications ADD COLUMN trouble TEXT;
    ALTER TABLE notifications ADD COLUMN reached TEXT DEFAULT '';
"""
