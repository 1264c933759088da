"""The tables for limits."""

TABLES = """
    -- A row for each side of a channel's limits, as it was set. It judges the samples after `after_us`, and up to
    -- `until_us` once it has been changed or removed. A NULL `dead_band` is measured from the samples.
    CREATE TABLE limits (
        id INTEGER, channel INTEGER, kind TEXT, value DOUBLE, delay INTEGER, dead_band DOUBLE, after_us BIGINT,
        until_us BIGINT
    );
    -- Of those in force, as of the channel's latest sample.
    CREATE TABLE limit_states (
        id INTEGER, active BIGINT, count BIGINT, since_us BIGINT, start_us BIGINT, raised_us BIGINT, value DOUBLE,
        seen BIGINT, last DOUBLE, step DOUBLE, turn DOUBLE, within BIGINT
    );
"""
