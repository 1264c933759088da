"""Model versions, each with the nominal data it was fitted on. A version is never edited."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.core.readings import Readings
from monitor.store.database import Db, columns_of
from monitor.store.samples import split_by_channel
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection


@dataclass(frozen=True)
class ModelVersion:
    watch: int
    version: int
    created_us: int
    created_by: str
    reason: str
    selection: Selection
    nominal_end_us: int
    fitted: FittedWatch


@dataclass(frozen=True)
class _Row:
    watch: int
    version: int
    created_us: int
    created_by: str
    reason: str
    selection_json: str
    nominal_end_us: int
    fitted_json: str
    detector: str
    threshold: float
    false_alarm_every_s: float
    period_s: float
    distrust: str | None

    @staticmethod
    def of(model: ModelVersion) -> "_Row":
        fitted = model.fitted
        return _Row(
            model.watch,
            model.version,
            model.created_us,
            model.created_by,
            model.reason,
            model.selection.model_dump_json(),
            model.nominal_end_us,
            fitted.model_dump_json(),
            fitted.alarming.detector,
            fitted.alarming.value,
            fitted.alarming.false_alarm_every * fitted.period_s,
            fitted.period_s,
            fitted.report.distrust,
        )

    def parsed(self) -> ModelVersion:
        return ModelVersion(
            self.watch,
            self.version,
            self.created_us,
            self.created_by,
            self.reason,
            Selection.model_validate_json(self.selection_json),
            self.nominal_end_us,
            FittedWatch.model_validate_json(self.fitted_json),
        )


def next_versions(db: Db, watches: Sequence[int]) -> dict[int, int]:
    sql = "SELECT watch, max(version) + 1 FROM models WHERE watch BETWEEN ? AND ? GROUP BY watch"
    taken = dict(db.run(sql, min(watches), max(watches)))
    return {watch: taken.get(watch, 1) for watch in watches}


def add_models(db: Db, models: Sequence[tuple[ModelVersion, Mapping[int, Readings]]]) -> None:
    """Each comes with its nominal readings, by channel."""
    if not models:
        return
    db.append("models", columns_of([_Row.of(model) for model, _ in models]))
    keys = [(model.watch, model.version, channel) for model, nominal in models for channel in nominal]
    parts = [readings for _, nominal in models for readings in nominal.values()]
    watch, version, channel = np.repeat(np.array(keys, np.int32).T, [len(part) for part in parts], axis=1)
    db.append(
        "nominal_samples", {"watch": watch, "version": version, "channel": channel, **vars(Readings.joined(parts))}
    )


def find_model(db: Db, watch: int, version: int) -> ModelVersion | None:
    rows = db.rows(_Row, "FROM models WHERE watch = ? AND version = ?", watch, version)
    return rows[0].parsed() if rows else None


def list_models(db: Db, watch: int) -> list[ModelVersion]:
    return [row.parsed() for row in db.rows(_Row, "FROM models WHERE watch = ? ORDER BY version DESC", watch)]


def active_fits(db: Db) -> dict[int, str]:
    """The JSON of each running watch's model, unparsed so that a damaged one costs no other."""
    sql = "SELECT id, fitted_json FROM watches JOIN models ON id = watch AND model = version WHERE phase = 'watching'"
    return dict(db.run(sql))


def nominal_samples(db: Db, watch: int, version: int) -> dict[int, Readings]:
    sql = "FROM nominal_samples WHERE watch = ? AND version = ? ORDER BY channel, time_us"
    return split_by_channel(db.columns(sql, watch, version))
