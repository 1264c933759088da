"""The parts of the step to home format 5."""

# Of detector output only the extremes are stored from here on. What earlier formats stored stays whole.
OUTPUT = (
    """
    -- A watch's output after `after_us`, up to its next row, comes from that checkpoint; there is none if it is NULL.
    CREATE TABLE segments (
        watch INTEGER, after_us BIGINT, checkpoint BIGINT, serial BIGINT, all_detectors BOOLEAN, place INTEGER,
        wait_us BIGINT
    );
    -- 0 unless a sample was put among older ones. A segment with a lower serial has not seen it.
    ALTER TABLE samples_new ADD COLUMN serial BIGINT DEFAULT 0 USING COMPRESSION rle;
    ALTER TABLE samples_sorted ADD COLUMN serial BIGINT DEFAULT 0 USING COMPRESSION rle;
    ALTER TABLE samples_kept ADD COLUMN serial BIGINT DEFAULT 0 USING COMPRESSION rle;
    ALTER TABLE samples_ahead ADD COLUMN serial BIGINT DEFAULT 0 USING COMPRESSION rle;
    CREATE OR REPLACE VIEW due_samples AS FROM samples_new UNION ALL FROM samples_sorted UNION ALL FROM samples_kept;
    CREATE OR REPLACE VIEW samples AS FROM due_samples UNION ALL FROM samples_ahead;
    -- Each good sample from `first_us` to `last_us` has a score. A watch's latest such stretch is in `latest_scores`.
    CREATE TABLE scored (watch INTEGER, first_us BIGINT, last_us BIGINT);
    ALTER TABLE latest_scores ADD COLUMN scored_from_us BIGINT;
    ALTER TABLE latest_scores ADD COLUMN output_us BIGINT;  -- of its last score or expectation
    ALTER TABLE watch_states ADD COLUMN open_stretches BLOB USING COMPRESSION uncompressed;
    ALTER TABLE checkpoints RENAME TO old_checkpoints;
    CREATE TABLE checkpoints (
        id BIGINT, watch INTEGER, model INTEGER, through_us BIGINT, for_replays BOOLEAN, whole_bytes BIGINT,
        piece INTEGER, progress_json TEXT, state BLOB USING COMPRESSION uncompressed
    );
    INSERT INTO checkpoints BY NAME SELECT *, rowid AS id, true AS for_replays, 0 AS piece FROM old_checkpoints;
    DROP TABLE old_checkpoints;
    -- Those that retention has deleted, for as long as detector output that it has not is made from them.
    CREATE TABLE expired_samples (channel INTEGER, time_us BIGINT, value DOUBLE, good BOOLEAN, serial BIGINT);
"""
    + "".join(
        # watch/extremes.py explains these.
        f"""
    ALTER TABLE scores_{tier} ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_{tier} ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_{tier} ADD COLUMN median_residual REAL;
    ALTER TABLE expectations_{tier} ADD COLUMN median_size REAL;
"""
        for tier in ("new", "sorted", "kept", "coarse")
    )
    + """
    CREATE OR REPLACE VIEW scores AS
        FROM scores_new UNION ALL FROM scores_sorted UNION ALL FROM scores_kept UNION ALL FROM scores_coarse;
    CREATE OR REPLACE VIEW expectations AS FROM expectations_new UNION ALL FROM expectations_sorted
        UNION ALL FROM expectations_kept UNION ALL FROM expectations_coarse;
"""
)


LIVE = """
"""


START = """
    -- Compressed, one model could only be read with its neighbours, which took 0.1 s among a thousand.
    ALTER TABLE asset_models RENAME TO old_asset_models;
    CREATE TABLE asset_models (
        asset INTEGER, version INTEGER, about_json TEXT, fitted_json TEXT USING COMPRESSION uncompressed
    );
    INSERT INTO asset_models BY NAME FROM old_asset_models;
    DROP TABLE old_asset_models;
"""
