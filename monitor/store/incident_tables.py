"""The part of home format 3 that holds incidents.

The alarms of an upgraded home get their incidents when the engine first opens it, by the rule that new alarms follow.
"""

INCIDENT_TABLES = """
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
"""
