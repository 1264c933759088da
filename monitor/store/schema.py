"""The tables. Times are microseconds since 1970, UTC.

A released step is never edited: a change of format is a new step at the end. There are no keys or indexes, which
would multiply the size of a sample sevenfold; the one writer keeps rows unique. tiers.py explains the tables that end
in _new, _sorted, _kept and _coarse.
"""

MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE channels (
        id INTEGER, name TEXT, unit TEXT, samples BIGINT, first_us BIGINT, last_us BIGINT, last_value DOUBLE,
        arrived_us BIGINT,         -- by the clock; 0 if never fed live
        usual_silence_us BIGINT, last_silence_us BIGINT,
        expired BIGINT,            -- how many of `samples` retention has deleted
        samples_from_us BIGINT, scores_from_us BIGINT  -- how far it has come
    );
    CREATE TABLE samples_new (channel INTEGER, time_us BIGINT, value DOUBLE, good BOOLEAN, late BOOLEAN);
    -- Naming the compression saves DuckDB from trying each kind, which would take a third of a bulk import's time.
    CREATE TABLE samples_sorted (
        channel INTEGER USING COMPRESSION rle, time_us BIGINT USING COMPRESSION bitpacking, value DOUBLE,
        good BOOLEAN USING COMPRESSION rle, late BOOLEAN USING COMPRESSION rle
    );
    CREATE TABLE samples_kept AS FROM samples_new;
    CREATE VIEW samples AS FROM samples_new UNION ALL FROM samples_sorted UNION ALL FROM samples_kept;
    CREATE TABLE rollups (
        channel INTEGER, start_us BIGINT, samples BIGINT, mean DOUBLE, low DOUBLE, high DOUBLE,
        low_us BIGINT, high_us BIGINT
    );
    CREATE TABLE sizes (time_us BIGINT, bytes BIGINT);
    CREATE TABLE rejections (time_us BIGINT, source TEXT, channel TEXT, place BIGINT, reason TEXT);

    CREATE TABLE watches (
        id INTEGER, name TEXT, asset TEXT, lead INTEGER, config_json TEXT, phase TEXT, note TEXT, priority TEXT,
        model INTEGER, learn_from_us BIGINT, learn_until_us BIGINT, retry_at BIGINT, unusable BIGINT,
        watched_from_us BIGINT, judged_us BIGINT
    );
    CREATE TABLE watch_states (watch INTEGER, through_us BIGINT, state BLOB);
    CREATE TABLE models (
        watch INTEGER, version INTEGER, created_us BIGINT, created_by TEXT, reason TEXT, selection_json TEXT,
        nominal_end_us BIGINT, fitted_json TEXT,
        -- Copied out of fitted_json, so that lists need not parse it.
        detector TEXT, threshold DOUBLE, false_alarm_every_s DOUBLE, period_s DOUBLE, distrust TEXT
    );
    CREATE TABLE nominal_samples (
        watch INTEGER, version INTEGER, channel INTEGER, time_us BIGINT, value DOUBLE, good BOOLEAN
    );
    CREATE TABLE scores_new (
        watch INTEGER, detector TEXT, time_us BIGINT, statistic REAL, bias REAL, bias_sd REAL, beta REAL,
        onset_us BIGINT, about SMALLINT
    );
    CREATE TABLE scores_sorted (
        watch INTEGER USING COMPRESSION rle, detector TEXT USING COMPRESSION dict_fsst,
        time_us BIGINT USING COMPRESSION bitpacking, statistic REAL USING COMPRESSION uncompressed,
        bias REAL USING COMPRESSION uncompressed, bias_sd REAL USING COMPRESSION uncompressed,
        beta REAL USING COMPRESSION uncompressed, onset_us BIGINT USING COMPRESSION bitpacking,
        about SMALLINT USING COMPRESSION rle
    );
    CREATE TABLE scores_kept AS FROM scores_new;
    CREATE TABLE scores_coarse AS FROM scores_new;
    CREATE VIEW scores AS
        FROM scores_new UNION ALL FROM scores_sorted UNION ALL FROM scores_kept UNION ALL FROM scores_coarse;
    CREATE TABLE latest_scores AS FROM scores_new;
    CREATE TABLE expectations_new (watch INTEGER, about SMALLINT, time_us BIGINT, observed DOUBLE, expected DOUBLE);
    CREATE TABLE expectations_sorted AS FROM expectations_new;
    CREATE TABLE expectations_kept AS FROM expectations_new;
    CREATE TABLE expectations_coarse AS FROM expectations_new;
    CREATE VIEW expectations AS FROM expectations_new UNION ALL FROM expectations_sorted
        UNION ALL FROM expectations_kept UNION ALL FROM expectations_coarse;

    CREATE TABLE alarms (
        id BIGINT, watch TEXT, asset TEXT, channel TEXT, unit TEXT, kind TEXT, raised_us BIGINT, changed_us BIGINT,
        episode_us BIGINT, model INTEGER, priority TEXT, state TEXT, cleared_us BIGINT, bias DOUBLE, statistic DOUBLE,
        threshold DOUBLE, beta DOUBLE, diagnosis_json TEXT, recorded_us BIGINT, notified BOOLEAN, suppressed TEXT,
        acknowledged_us BIGINT, acknowledged_by TEXT, verdict TEXT
    );
    CREATE TABLE suppressions (kind TEXT, name TEXT, reason TEXT, since_us BIGINT, until_us BIGINT, set_by TEXT);
    CREATE TABLE actions (time_us BIGINT, actor TEXT, action TEXT, subject TEXT, alarm BIGINT, note TEXT);
    CREATE TABLE notifications (
        route TEXT, alarm BIGINT, title TEXT, body TEXT, queued_us BIGINT, attempts INTEGER, tried_us BIGINT,
        sent_us BIGINT, error TEXT
    );
    """,
    # Each of these is for speed. A detector's name on every row took a third of the time to store a score; DuckDB
    # appends an INTEGER faster than a SMALLINT; compressing the saved states held up each checkpoint; and lists need
    # only the detector that raises a watch's alarms.
    """
    CREATE TABLE detectors AS SELECT (row_number() OVER (ORDER BY name) - 1)::INTEGER AS id, name
        FROM (SELECT DISTINCT detector AS name FROM scores);
    SET VARIABLE names = (SELECT coalesce(list(name ORDER BY id), []) FROM detectors);
    CREATE TEMP MACRO numbered(tier) AS TABLE
        SELECT * REPLACE ((list_position(getvariable('names'), detector) - 1)::INTEGER AS detector)
        FROM query_table(tier);
    CREATE OR REPLACE TABLE scores_new AS FROM numbered(scores_new);
    CREATE OR REPLACE TABLE scores_kept AS FROM numbered(scores_kept);
    CREATE OR REPLACE TABLE scores_coarse AS FROM numbered(scores_coarse);
    ALTER TABLE scores_sorted RENAME TO old_scores;
    CREATE TABLE scores_sorted (
        watch INTEGER USING COMPRESSION rle, detector INTEGER USING COMPRESSION rle,
        time_us BIGINT USING COMPRESSION bitpacking, statistic REAL USING COMPRESSION uncompressed,
        bias REAL USING COMPRESSION uncompressed, bias_sd REAL USING COMPRESSION uncompressed,
        beta REAL USING COMPRESSION uncompressed, onset_us BIGINT USING COMPRESSION bitpacking,
        about SMALLINT USING COMPRESSION rle
    );
    INSERT INTO scores_sorted FROM numbered(old_scores);
    DROP TABLE old_scores;
    CREATE OR REPLACE VIEW scores AS
        FROM scores_new UNION ALL FROM scores_sorted UNION ALL FROM scores_kept UNION ALL FROM scores_coarse;

    CREATE OR REPLACE TABLE latest_scores AS SELECT l.* EXCLUDE detector FROM latest_scores l
        JOIN watches w ON w.id = l.watch
        JOIN models m ON m.watch = w.id AND m.version = w.model AND m.detector = l.detector;

    ALTER TABLE watch_states RENAME TO old_states;
    CREATE TABLE watch_states (watch INTEGER, through_us BIGINT, state BLOB USING COMPRESSION uncompressed);
    INSERT INTO watch_states FROM old_states;
    DROP TABLE old_states;
    """,
    # A watch over several channels is no longer saved with each block, but replays those after the one it has seen.
    # From here on a state is written in named parts, which an earlier release could not read.
    """
    CREATE TABLE arrivals (block BIGINT, channel INTEGER, first_us BIGINT, last_us BIGINT);
    ALTER TABLE watch_states ADD COLUMN block BIGINT DEFAULT 0;
    ALTER TABLE channels ADD COLUMN jumped_from_us BIGINT DEFAULT 0;
    ALTER TABLE channels ADD COLUMN jumped_at_us BIGINT DEFAULT 0;
    """
    # An asset's id is one that no watch has, so that its state and its nominal samples lie with the watches'.
    """
    CREATE TABLE assets (
        id INTEGER, name TEXT, model INTEGER, note TEXT, wait_us BIGINT, period_us BIGINT, window_from_us BIGINT,
        unfamiliar_us BIGINT, calm_from_us BIGINT, growing BOOLEAN, refusals INTEGER
    );
    CREATE TABLE asset_models (asset INTEGER, version INTEGER, about_json TEXT, fitted_json TEXT);
    CREATE TABLE notices (
        asset INTEGER, model INTEGER, channel TEXT, kind TEXT, cause TEXT, start_us BIGINT, end_us BIGINT
    );
    CREATE TABLE late_runs (watch INTEGER, first_us BIGINT, last_us BIGINT, samples BIGINT, replays INTEGER);
    CREATE TABLE withdrawn_alarms (withdrawn_us BIGINT, watch TEXT, alarm_json TEXT);
    ALTER TABLE watch_states ADD COLUMN whole_bytes BIGINT;  -- set if `state` is compressed, with Zstandard
    ALTER TABLE watches ADD COLUMN in_asset BOOLEAN DEFAULT false;
    ALTER TABLE models ADD COLUMN part_json TEXT;
    """
    # The alarms of an upgraded home get their incidents when the engine first opens it, by the rule for new alarms.
    """
    -- A row that no alarm points to is not shown: it has become part of another incident.
    CREATE TABLE incidents (
        id BIGINT, asset TEXT, origin TEXT, first_alarm BIGINT, raised_us BIGINT, changed_us BIGINT, cleared_us BIGINT,
        episode_us BIGINT, recorded_us BIGINT, view_json TEXT
    );
    CREATE TABLE shelves (
        incident BIGINT, reason TEXT, since_us BIGINT, until_us BIGINT, set_by TEXT, gravity INTEGER, priority TEXT
    );
    ALTER TABLE alarms ADD COLUMN observed DOUBLE;
    ALTER TABLE alarms ADD COLUMN expected DOUBLE;
    ALTER TABLE alarms ADD COLUMN incident BIGINT;
    ALTER TABLE alarms ADD COLUMN model_incident BIGINT;

    CREATE OR REPLACE TABLE notifications AS
        SELECT row_number() OVER (ORDER BY alarm, route) AS id, *, NULL::BIGINT AS incident, NULL::TEXT AS event
        FROM notifications;
    CREATE TABLE told (route TEXT, alarm BIGINT, incident BIGINT, told_us BIGINT, size DOUBLE);
    -- Only an upgraded home has the table `format` by now. Its NULL stands for the routes in its settings, until the
    -- engine has put in their names.
    CREATE TABLE older_routes AS SELECT DISTINCT route FROM notifications
        UNION ALL SELECT NULL FROM duckdb_tables() WHERE table_name = 'format';
    """,
    # Replays, and samples that wait for their time.
    """
    ALTER TABLE samples_new ADD COLUMN import_id INTEGER DEFAULT 0;  -- 0 unless an import stored it
    ALTER TABLE samples_sorted ADD COLUMN import_id INTEGER DEFAULT 0;
    ALTER TABLE samples_kept ADD COLUMN import_id INTEGER DEFAULT 0;
    CREATE TABLE samples_ahead AS FROM samples_new LIMIT 0;  -- dated ahead of the clock, until their time comes
    CREATE OR REPLACE VIEW due_samples AS FROM samples_new UNION ALL FROM samples_sorted UNION ALL FROM samples_kept;
    CREATE OR REPLACE VIEW samples AS FROM due_samples UNION ALL FROM samples_ahead;
    -- A row for each stretch that a watch is still to judge. `samples` counts those in it that it has never judged.
    CREATE TABLE replays (
        watch INTEGER, first_us BIGINT, last_us BIGINT, samples BIGINT, asked_us BIGINT, late BOOLEAN, live BOOLEAN,
        holds BOOLEAN, first_pass BOOLEAN
    );
    -- A model version judges a watch's samples after `after_us`, up to the next row's.
    CREATE TABLE model_spans (watch INTEGER, after_us BIGINT, model INTEGER);
    CREATE TABLE checkpoints (
        watch INTEGER, model INTEGER, through_us BIGINT, progress_json TEXT, whole_bytes BIGINT,
        state BLOB USING COMPRESSION uncompressed
    );
    """
    # Earlier formats know only since when the active version has judged. All before is put down to its predecessor.
    """
    CREATE TEMP TABLE active AS
        SELECT id, model, watched_from_us, judged_us FROM watches
        WHERE model IS NOT NULL AND watched_from_us IS NOT NULL
        UNION ALL SELECT a.id, a.model, min(watched_from_us), max(judged_us)
        FROM assets a JOIN watches w ON w.asset = a.name AND in_asset
        WHERE a.model IS NOT NULL AND watched_from_us IS NOT NULL GROUP BY ALL;
    INSERT INTO model_spans SELECT id, watched_from_us, if(judged_us > watched_from_us, greatest(model - 1, 1), model)
        FROM active UNION ALL SELECT id, judged_us, model FROM active WHERE judged_us > watched_from_us;
    DROP TABLE active;
    """
    # They left late samples unjudged.
    """
    INSERT INTO replays SELECT w.id, min(time_us), max(time_us), count(*), 0, true, false, false, false
        FROM due_samples JOIN watches w ON lead = channel
        WHERE late AND phase = 'watching' AND time_us > watched_from_us
        GROUP BY ALL UNION ALL SELECT watch, first_us, last_us, samples, 0, true, false, false, false
        FROM late_runs WHERE samples > 0;
    DROP TABLE late_runs;
    DELETE FROM notices WHERE cause = 'late';

    ALTER TABLE alarms ADD COLUMN found_late BOOLEAN DEFAULT false;
    ALTER TABLE alarms ADD COLUMN withdrawn_us BIGINT;
    ALTER TABLE withdrawn_alarms RENAME TO old_withdrawn;
    CREATE TABLE withdrawn_alarms AS FROM alarms LIMIT 0;
    INSERT INTO withdrawn_alarms BY NAME
        SELECT * REPLACE ('closed' AS state, coalesce(cleared_us, raised_us) AS cleared_us)
        FROM (SELECT withdrawn_us, false AS found_late, unnest(from_json(alarm_json, '{
            "id": "BIGINT", "watch": "TEXT", "asset": "TEXT", "channel": "TEXT", "unit": "TEXT", "kind": "TEXT",
            "raised_us": "BIGINT", "changed_us": "BIGINT", "episode_us": "BIGINT", "model": "INTEGER",
            "priority": "TEXT", "state": "TEXT",
            "cleared_us": "BIGINT", "bias": "DOUBLE", "statistic": "DOUBLE", "threshold": "DOUBLE",
            "beta": "DOUBLE", "diagnosis_json": "TEXT", "recorded_us": "BIGINT", "notified": "BOOLEAN",
            "suppressed": "TEXT", "acknowledged_us": "BIGINT", "acknowledged_by": "TEXT", "verdict": "TEXT",
            "observed": "DOUBLE", "expected": "DOUBLE", "incident": "BIGINT", "model_incident": "BIGINT"
        }')) FROM old_withdrawn);
    -- Their ids may have been given again since.
    UPDATE withdrawn_alarms w SET id = (SELECT greatest(max(id), (SELECT max(id) FROM alarms)) FROM withdrawn_alarms)
        + 1 + w.rowid WHERE id IN (SELECT id FROM alarms);
    DROP TABLE old_withdrawn;
    """
    # Imports, and what undoing one needs.
    """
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
    # Plain limits.
    """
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
    # What a channel's senders call its unit; units.py explains it.
    """
    ALTER TABLE channels ADD COLUMN sent_unit TEXT;
    UPDATE channels SET sent_unit = '?' WHERE name IN (SELECT subject FROM actions WHERE action = 'set unit');
"""
    # The monitor's own troubles.
    """
    CREATE TABLE troubles (
        kind TEXT, subject TEXT, reason TEXT, asset TEXT, priority TEXT, since_us BIGINT, gone_us BIGINT, told TEXT
    );
    -- The times of the failures in `actions` that have been dealt with. Those before an upgrade are no news.
    CREATE TABLE noted_stops AS SELECT DISTINCT time_us FROM actions WHERE action = 'stop the asset model';
    ALTER TABLE notifications ADD COLUMN priority TEXT;
    ALTER TABLE notifications ADD COLUMN trouble TEXT;
    ALTER TABLE notifications ADD COLUMN reached TEXT DEFAULT '';
""",
    # Of detector output only the extremes are stored from here on. What earlier formats stored stays whole.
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
    # watch/extremes.py explains these.
    """
    ALTER TABLE scores_new ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_new ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_new ADD COLUMN median_residual REAL;
    ALTER TABLE expectations_new ADD COLUMN median_size REAL;
    ALTER TABLE scores_sorted ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_sorted ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_sorted ADD COLUMN median_residual REAL;
    ALTER TABLE expectations_sorted ADD COLUMN median_size REAL;
    ALTER TABLE scores_kept ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_kept ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_kept ADD COLUMN median_residual REAL;
    ALTER TABLE expectations_kept ADD COLUMN median_size REAL;
    ALTER TABLE scores_coarse ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_coarse ADD COLUMN stands_for INTEGER DEFAULT 1;
    ALTER TABLE expectations_coarse ADD COLUMN median_residual REAL;
    ALTER TABLE expectations_coarse ADD COLUMN median_size REAL;
    CREATE OR REPLACE VIEW scores AS
        FROM scores_new UNION ALL FROM scores_sorted UNION ALL FROM scores_kept UNION ALL FROM scores_coarse;
    CREATE OR REPLACE VIEW expectations AS FROM expectations_new UNION ALL FROM expectations_sorted
        UNION ALL FROM expectations_kept UNION ALL FROM expectations_coarse;
    """
    # Compressed, one model could only be read with its neighbours, which took 0.1 s among a thousand.
    """
    ALTER TABLE asset_models RENAME TO old_asset_models;
    CREATE TABLE asset_models (
        asset INTEGER, version INTEGER, about_json TEXT, fitted_json TEXT USING COMPRESSION uncompressed
    );
    INSERT INTO asset_models BY NAME FROM old_asset_models;
    DROP TABLE old_asset_models;
    """,
)

FORMAT_VERSION = len(MIGRATIONS)
