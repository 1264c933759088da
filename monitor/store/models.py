"""Model versions, each with the nominal data it was fitted on. A version is never edited."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.core.readings import Readings
from monitor.core.records import Record
from monitor.store.database import Db, columns_of
from monitor.store.samples import split_by_channel
from monitor.watch.asset.model import Role
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection


class AssetPart(Record):
    """What a channel is to the asset model that its version is a part of."""

    version: int  # of that model, as the channel was fitted with it
    role: Role
    expected_from: str | None  # in words; empty for its own level, and None if only its sensor is checked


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
    part: AssetPart | None = None  # if it is set, `fitted` is about the channel's residual and cannot run alone

    @property
    def asset_version(self) -> int | None:
        return self.part.version if self.part else None

    @property
    def per_second(self) -> bool:
        """Whether its figures are about a rate."""
        return self.fitted.config.rate or bool(self.part and self.part.role == "counter")

    @property
    def sensor_only(self) -> bool:
        return bool(self.part and self.part.expected_from is None)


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
    part_json: str | None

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
            model.part.model_dump_json() if model.part else None,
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
            AssetPart.model_validate_json(self.part_json) if self.part_json else None,
        )


def next_versions(db: Db, watches: Sequence[int]) -> dict[int, int]:
    sql = "SELECT watch, max(version) + 1 FROM models WHERE watch BETWEEN ? AND ? GROUP BY watch"
    taken = dict(db.run(sql, min(watches), max(watches)))
    return {watch: taken.get(watch, 1) for watch in watches}


def add_models(db: Db, models: Sequence[tuple[ModelVersion, Mapping[int, Readings]]]) -> None:
    """Each comes with its nominal readings, by channel."""
    db.append("models", columns_of([_Row.of(model) for model, _ in models]))
    add_nominal(db, {(m.watch, m.version, n): own for m, nominal in models for n, own in nominal.items()})


def add_nominal(db: Db, nominal: Mapping[tuple[int, int, int], Readings]) -> None:
    """By the id of the watch or asset, the version and the channel."""
    if nominal:
        counts = [len(part) for part in nominal.values()]
        watch, version, channel = np.repeat(np.array(list(nominal), np.int32).T, counts, axis=1)
        readings = vars(Readings.joined(nominal.values()))
        db.append("nominal_samples", {"watch": watch, "version": version, "channel": channel, **readings})


def find_model(db: Db, watch: int, version: int) -> ModelVersion | None:
    rows = db.rows(_Row, "FROM models WHERE watch = ? AND version = ?", watch, version)
    return rows[0].parsed() if rows else None


def find_models(db: Db, versions: Mapping[int, int]) -> dict[int, ModelVersion]:
    """By watch, its model of that version."""
    if not versions:
        return {}
    with db.given({"watch": list(versions), "version": list(versions.values())}):
        sql = "FROM models SEMI JOIN given USING (watch, version) WHERE watch BETWEEN ? AND ?"
        return {row.watch: row.parsed() for row in db.rows(_Row, sql, min(versions), max(versions))}


def list_models(db: Db, watch: int) -> list[ModelVersion]:
    return [row.parsed() for row in db.rows(_Row, "FROM models WHERE watch = ? ORDER BY version DESC", watch)]


def active_fits(db: Db) -> dict[int, str]:
    """The JSON of each running watch's model, unparsed so that a damaged one costs no other."""
    sql = """SELECT id, fitted_json FROM watches JOIN models ON id = watch AND model = version
        WHERE phase = 'watching' AND NOT in_asset"""
    return dict(db.run(sql))


def latest_own_model(db: Db, watch: int) -> ModelVersion | None:
    """The newest version that is no part of an asset model."""
    rows = db.rows(_Row, "FROM models WHERE watch = ? AND part_json IS NULL ORDER BY version DESC LIMIT 1", watch)
    return rows[0].parsed() if rows else None


def configs_of(db: Db, versions: Mapping[int, int]) -> dict[int, str]:
    """The JSON of the settings that each watch has in its version."""
    with db.given({"watch": list(versions), "version": list(versions.values())}):
        found = db.run(
            "SELECT watch, fitted_json FROM models SEMI JOIN given USING (watch, version) WHERE watch BETWEEN ? AND ?",
            *(min(versions), max(versions)),
        )
    return {watch: FittedWatch.model_validate_json(text).config.model_dump_json() for watch, text in found}


def most_nominal(db: Db, watch: int, version: int) -> int:
    """How many nominal samples the channel has that has most."""
    sql = "SELECT count(*) FROM nominal_samples WHERE watch = ? AND version = ? GROUP BY channel ORDER BY 1 DESC"
    return int(db.value(sql, watch, version) or 0)


def nominal_samples(db: Db, watch: int, version: int) -> dict[int, Readings]:
    sql = "FROM nominal_samples WHERE watch = ? AND version = ? ORDER BY channel, time_us"
    return split_by_channel(db.columns(sql, watch, version))
