"""A sensor against the channel that it mainly follows, such as a turbine's power against the wind."""

from dataclasses import dataclass

import pandas as pd

from monitor.engine.services.sensors import Sensor
from monitor.store import assets, samples, series
from monitor.store.database import Db
from monitor.store.samples import Channel
from monitor.watch.asset.model import FittedAsset
from monitor.watch.selection import Span

DOTS = 600  # of each kind


@dataclass(frozen=True)
class Relation:
    """Each frame has time_us, driver and value."""

    driver: Channel
    healthy: pd.DataFrame  # from the data that the model learned from
    recent: pd.DataFrame


def main_driver(fitted: FittedAsset, channel: str) -> str | None:
    """Of all that it is expected from, the one with most effect; a load or the weather before any other."""
    profiles, names = fitted.profiles, fitted.names
    terms = [
        term
        for view in fitted.views
        if names[view.channel] == channel
        for term in view.expectations[0].terms
        if profiles[term.channel].role != "counter"
    ]
    best = max(terms, key=lambda term: (profiles[term.channel].drives, abs(term.steepest)), default=None)
    return names[best.channel] if best else None


def relation_of(db: Db, sensor: Sensor, span: Span) -> Relation | None:
    if not (model := sensor.model) or not sensor.expected_from or model.per_second:
        return None
    name = next(iter((*model.fitted.config.covariates, *model.fitted.config.inputs)), None)
    nominal = model.watch, model.version
    if model.part:
        asset = assets.find_asset(db, sensor.status.asset)
        if not (asset and asset.model and (about := assets.find_version(db, asset.id, asset.model))):
            return None
        name = main_driver(assets.fitted_model(db, asset.id, asset.model), sensor.channel)
        nominal = asset.id, about.version if sensor.channel in about.refitted else about.fitted_as
    if not (name and (driver := samples.find_channels(db, [name]).get(name))):
        return None
    first_us = max(min(one.start_us for one in model.selection.include), sensor.status.first_us or samples.EARLIEST_US)
    learned = Span(start_us=min(first_us, model.nominal_end_us), end_us=model.nominal_end_us)
    healthy = _paired(db, sensor, driver, learned, nominal)
    if not len(healthy):  # a model that was fitted elsewhere has none stored with it
        healthy = _paired(db, sensor, driver, learned, None)
    return Relation(driver, healthy, _paired(db, sensor, driver, span, None))


def _paired(db: Db, sensor: Sensor, driver: Channel, span: Span, nominal: tuple[int, int] | None) -> pd.DataFrame:
    """Each sample with the driver's nearest in time."""
    rows = series.spaced(db, {sensor.status.lead, driver.id}, span, DOTS, nominal)
    own, driving = (rows[rows["channel"] == key][["time_us", "value"]] for key in (sensor.status.lead, driver.id))
    near = pd.merge_asof(own, driving.rename(columns={"value": "driver"}), on="time_us", direction="nearest")
    return near.dropna()
