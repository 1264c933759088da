"""The tables for imports and changes to channels."""

TABLES = """
    CREATE TABLE imports (
        id INTEGER, name TEXT, time_us BIGINT, imported_by TEXT, state TEXT, stored BIGINT, replaced BIGINT,
        duplicates BIGINT, rejected BIGINT, chose_nominal BOOLEAN,
        after_alarm BIGINT, last_alarm BIGINT  -- the highest alarm id as it began, and as it ended
    );
    CREATE TABLE replaced_samples AS SELECT 0 AS replaced_by, channel, time_us, value, good, import_id
        FROM samples_new LIMIT 0;

    -- How things stood as an import began. `top` is the highest model version that there was.
    CREATE TABLE channels_before (
        import_id INTEGER, channel TEXT, existed BOOLEAN, given_unit TEXT, last_us BIGINT, jumped_from_us BIGINT,
        jumped_at_us BIGINT
    );
    CREATE TABLE watches_before AS SELECT 0 AS import_id, id AS watch, 0 AS top, model, config_json, phase, note,
        in_asset, learn_from_us, learn_until_us, retry_at, unusable, watched_from_us, judged_us FROM watches LIMIT 0;
    CREATE TABLE assets_before AS SELECT 0 AS import_id, id AS asset, 0 AS top, model, note, wait_us, period_us,
        window_from_us, unfamiliar_us, calm_from_us, refusals FROM assets LIMIT 0;

    -- A row for each watch that retiring the channel switched off, and one with no watch.
    CREATE TABLE retired (channel INTEGER, watch INTEGER);
"""
