"""A nominal model on the wire. How it is stored stays the engine's own affair."""

from typing import Any

from monitor.api.wire import Shown, ShownRange, Time, taken_from
from monitor.store.models import ModelVersion
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection


class Finding(Shown):
    topic: str
    level: str
    text: str


class Report(Shown):
    samples: int
    trusted: bool
    smallest_bias: float | None
    held_out_log_likelihood: float | None
    held_out_gain: float | None
    findings: list[Finding]


class Threshold(Shown):
    detector: str
    threshold: float = taken_from("value")
    chi2: float
    samples_between_false_alarms: float = taken_from("false_alarm_every")


class Band(Shown):
    channel: str
    level: float
    low: float
    high: float


class Mixture(Shown):
    weights: list[float]
    means: list[list[float]]
    covariances: list[list[list[float]]]


class Model(Shown):
    settings: dict[str, Any]
    include: list[ShownRange]
    exclude: list[ShownRange]
    report: Report
    period_s: float
    tolerance: float
    detector: str
    thresholds: list[Threshold]
    bands: list[Band]
    mixture: Mixture

    @staticmethod
    def fitted(fitted: FittedWatch, selection: Selection) -> "Model":
        mixture = {name: getattr(fitted.mixture, name).tolist() for name in Mixture.model_fields}
        bands = zip(fitted.config.channels, fitted.bands, strict=False)
        return Model.of(
            {
                **dict(selection),
                "settings": fitted.config.model_dump(mode="json"),
                "report": dict(fitted.report) | {"trusted": fitted.report.distrust is None},
                "period_s": fitted.period_s,
                "tolerance": fitted.tolerance,
                "detector": fitted.alarming.detector,
                "thresholds": fitted.thresholds,
                "bands": [{"channel": channel, **dict(band)} for channel, band in bands],
                "mixture": mixture,
            }
        )


class Version(Model):
    version: int
    created_at: Time = taken_from("created_us")
    created_by: str
    reason: str
    asset_version: int | None  # set for a channel's part of an asset model, which is about its residual

    @staticmethod
    def stored(model: ModelVersion) -> "Version":
        return Version.of(
            vars(model) | {"asset_version": model.asset_version} | dict(Model.fitted(model.fitted, model.selection))
        )
