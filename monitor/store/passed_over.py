"""Which samples of a stretch of the past were not judged: those for which their watch has no score."""

from collections.abc import Collection
from dataclasses import dataclass

from monitor.core.plurals import counted
from monitor.nominal.level.whitening import MOST_LAGS
from monitor.store.database import Db
from monitor.watch.selection import Span


@dataclass(frozen=True)
class PassedOver:
    """
    >>> PassedOver(judged=900, nominal=1000, bad=100).sentence
    '100 of 2,000 samples were not judged: 100 marked as bad.'
    """

    judged: int = 0
    nominal: int = 0  # a model was fitted on them
    bad: int = 0  # by their sender's word
    skipped: int = 0  # all others

    @property
    def any(self) -> bool:
        return bool(self.bad or self.skipped)

    @property
    def sentence(self) -> str:
        if not self.any:
            nominal = f", and {self.nominal:,} taken as nominal" if self.nominal else ""
            return f"{counted(self.judged, 'sample')} judged{nominal}."
        others = "at rest, out of range, frozen or in error, or with their watch not judging"
        reasons = [f"{count:,} {why}" for count, why in ((self.bad, "marked as bad"), (self.skipped, others)) if count]
        count = self.bad + self.skipped
        total = counted(self.judged + self.nominal + count, "sample")
        return f"{count:,} of {total} {'was' if count == 1 else 'were'} not judged: {'; '.join(reasons)}."


def count_passed_over(db: Db, channels: Collection[str], span: Span) -> PassedOver:
    """By any watch whose first channel it is. Leaves out the time for which retention has deleted the scores."""
    (counts,) = db.run(
        f"""WITH own AS (
            -- An asset model gives no scores for a channel of which it checks only the sensor.
            SELECT w.id AS watch, lead AS channel, greatest(scores_from_us, $2) AS from_us, period_s,
                coalesce(contains(part_json, '"expected_from":null'), false) AS sensor_only
            FROM watches w JOIN channels c ON c.id = lead LEFT JOIN models m ON m.watch = w.id AND version = model
            WHERE c.name IN (SELECT unnest($1::TEXT[]))
        ), chosen AS (
            SELECT channel, min(from_us) AS from_us, min(period_s) AS period_s, bool_or(sensor_only) AS sensor_only
            FROM own GROUP BY channel
        ), spans AS (
            -- Earlier formats stored each score. Spans may overlap, so each is given the furthest end so far.
            SELECT channel, first_us, max(last_us) OVER (PARTITION BY channel ORDER BY first_us) AS scored_us FROM (
                FROM scored UNION ALL SELECT watch, scored_from_us, time_us FROM latest_scores
                UNION ALL SELECT watch, time_us, time_us FROM scores WHERE time_us BETWEEN $2 AND $3
            ) JOIN own USING (watch) WHERE first_us <= $3 AND last_us >= $2
        ), unseen AS (
            SELECT channel, time_us, true AS unseen FROM (
                SELECT * FROM samples JOIN own USING (channel) WHERE serial > 0 AND time_us BETWEEN $2 AND $3
            ) s ASOF JOIN segments g ON g.watch = s.watch AND after_us < time_us
            GROUP BY ALL HAVING bool_and(g.serial < s.serial OR checkpoint IS NULL)
        ), fitted AS (
            SELECT DISTINCT channel, time_us, true AS fitted FROM nominal_samples SEMI JOIN chosen USING (channel)
            WHERE time_us BETWEEN $2 AND $3
        ), marked AS (
            SELECT channel, time_us, good, good AND time_us <= scored_us AND unseen IS NULL AS scored, fitted, unseen,
                sensor_only,
                fitted OR coalesce(time_us - lag(time_us) OVER in_order > 2e6 * period_s, true) AS restarts
            FROM (
                SELECT s.*, scored_us FROM (
                    FROM samples JOIN chosen USING (channel) WHERE time_us BETWEEN $2 AND $3 AND time_us >= from_us
                ) s ASOF LEFT JOIN spans p ON p.channel = s.channel AND first_us <= time_us
            ) LEFT JOIN fitted USING (channel, time_us) LEFT JOIN unseen USING (channel, time_us)
            WINDOW in_order AS (PARTITION BY channel ORDER BY time_us)
        ), sorted AS (
            SELECT CASE
                WHEN scored THEN 'judged' WHEN fitted THEN 'nominal' WHEN NOT good THEN 'bad'
                WHEN unseen THEN 'skipped' WHEN sensor_only THEN 'judged'
                -- The first few at the start or after a gap fill the filter, and so count in the next one's score.
                WHEN bool_or(restarts) OVER (in_order ROWS {MOST_LAGS} PRECEDING)
                    AND bool_or(scored) OVER (in_order ROWS BETWEEN CURRENT ROW AND {MOST_LAGS} FOLLOWING) THEN 'judged'
                ELSE 'skipped'
            END AS fate
            FROM marked WINDOW in_order AS (PARTITION BY channel ORDER BY time_us)
        )
        SELECT count(*) FILTER (fate = 'judged'), count(*) FILTER (fate = 'nominal'), count(*) FILTER (fate = 'bad'),
            count(*) FILTER (fate = 'skipped')
        FROM sorted""",
        *(list(channels), span.start_us, span.end_us),
    )
    return PassedOver(*counts)
