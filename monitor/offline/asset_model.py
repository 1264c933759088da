"""`fit_asset`: a whole machine's model from a DataFrame, and its stored form."""

import json
from collections.abc import Hashable, Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import JsonValue, ValidationError

from monitor.core.errors import InputError, explain
from monitor.core.records import Record
from monitor.nominal.report import FitReport
from monitor.offline.diagnosis import Diagnosis, time_in_words
from monitor.offline.plan import channel_names, plain_setting
from monitor.offline.tables import SAMPLES_WITHOUT_TIMES, Table, as_frame, read_table
from monitor.watch.asset.clock import zone_name
from monitor.watch.asset.fit.fitting import fit_model
from monitor.watch.asset.model import FittedAsset, Limits, read_role
from monitor.watch.config import DetectionSettings

_FORMAT, _VERSION = "biaswatch asset model", 1
_DEFAULT_RATE = DetectionSettings.model_fields["false_alarm_every"].default

_Index = Literal["rows", "times", "zoned times"]


class _Stored(Record):
    format: str = _FORMAT
    version: int = _VERSION
    labels: tuple[JsonValue, ...]
    index: _Index
    asset: FittedAsset


class AssetModel:
    """What a healthy machine looks like, from `fit_asset` or `from_json`. Channels go by their columns' labels.

    - `roles`: `signal`, `driver`, `state`, `counter`, `angle` or `constant`.
    - `inputs`: the channels that each is expected from.
    - `reports`: each one's fit report.
    """

    def __init__(self, asset: FittedAsset, labels: list[Hashable], index: _Index) -> None:
        self._asset, self._labels, self._index = asset, labels, index
        channels = dict(zip(labels, asset.channels, strict=True))
        self.roles: dict[Hashable, str] = {
            key: c.profile.role if c.profile else "signal" for key, c in channels.items()
        }
        self.reports: dict[Hashable, FitReport] = {label: channel.report for label, channel in channels.items()}
        self.inputs = {label: [labels[n] for n in own] for label, own in zip(labels, asset.inputs, strict=True)}

    def diagnose(self, data: pd.DataFrame) -> Diagnosis:
        """Judges `data` from a fresh start. A column that it lacks counts as a silent sensor."""
        data = as_frame(data, "data")
        by_text = {str(label): label for label in data.columns}  # a label that JSON cannot hold was stored as text
        columns = set(data.columns)
        labels = [label if label in columns else by_text.get(str(label), label) for label in self._labels]
        present = {c.name: label for c, label in zip(self._asset.channels, labels, strict=True) if label in columns}
        if not present:
            raise InputError(f'data has no column "{self._labels[0]}", nor any other that the model was fitted to')
        table = read_table(data, present, "data")
        index = _index_of(table)
        if len(data) and (index == "rows") != (self._index == "rows"):
            raise InputError("nominal and data must both be indexed by time, or both by row number")
        if len(data) and index != self._index and self._asset.uses_calendar:
            raise InputError(
                "the model goes by the time of day, so nominal and data must both have a time zone, or both have none"
            )
        return Diagnosis(self._asset, labels, data, table)

    def to_json(self) -> str:
        labels = tuple(map(_as_json, self._labels))
        return _Stored(labels=labels, index=self._index, asset=self._asset).model_dump_json()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            fields = json.loads(text)
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"this is not the JSON of an asset model: {error}") from None
        if not isinstance(fields, dict) or fields.get("format") != _FORMAT:
            raise InputError("this JSON holds no asset model; give the text that to_json returned")
        if fields.get("version") != _VERSION:
            raise InputError(f"this asset model is of version {fields.get('version')}; upgrade biaswatch to read it")
        try:
            stored = _Stored.model_validate(fields)
        except ValidationError as error:
            raise InputError(f"this asset model is damaged: {explain(error)[:300]}") from None
        if len(stored.labels) != len(stored.asset.channels):
            raise InputError("this asset model is damaged: it has not one label for each channel")
        return cls(stored.asset, [_as_label(label) for label in stored.labels], stored.index)

    def __repr__(self) -> str:
        return f"AssetModel(channels={len(self.roles)}, explained={sum(map(bool, self.inputs.values()))})"


def fit_asset(
    nominal: pd.DataFrame,
    false_alarm_every: Any = _DEFAULT_RATE,
    roles: Mapping[Any, str] | None = None,
    limits: Mapping[Any, Mapping[str, float | None]] | None = None,
    *,
    detector: str = "change-time",
) -> AssetModel:
    """Learns a whole machine's health from `nominal`: a column for each channel, indexed by time or by row number.

    `false_alarm_every` is for the whole asset: a duration or a count of rows. Without times the default is 1,000,000
    rows. `roles` overrides the role of any channel, and `limits` gives plain ones: `{"oil": {"high": 80}}`.

    >>> rng = np.random.default_rng(0)
    >>> load = np.repeat(rng.uniform(40, 90, 60), 50)
    >>> frame = pd.DataFrame({"load": load, "amps": 0.3 * load, "oil": 20 + 0.5 * load}) + rng.normal(0, 0.1, (3000, 3))
    >>> frame.loc[2500:, "oil"] += 3
    >>> fit_asset(frame[:2000]).diagnose(frame[2000:]).incidents[["changed_at", "suspect"]]
       changed_at suspect
    0        2500     oil
    """
    nominal = as_frame(nominal, "nominal")
    names = channel_names(list(nominal.columns))
    if not names:
        raise InputError("there is no column to watch")
    table = read_table(nominal, {name: label for label, name in names.items()}, "nominal")
    every = _DEFAULT_RATE if false_alarm_every is None else plain_setting("false_alarm_every", false_alarm_every)
    settings = DetectionSettings.parse({"false_alarm_every": every, "detector": detector})
    if not table.has_times and every == _DEFAULT_RATE:
        settings = settings.changed(false_alarm_every=SAMPLES_WITHOUT_TIMES)
    elif not table.has_times and isinstance(settings.false_alarm_every, str):
        raise InputError("false_alarm_every is a duration, but the data is not indexed by time; give a count of rows")
    zone = zone_name(getattr(table.labels, "tz", None)) if table.has_times else None
    given_roles = {name: read_role(name, role) for name, role in _by_name("roles", roles, names).items()}
    given_limits = {name: _read_limits(name, own) for name, own in _by_name("limits", limits, names).items()}
    asset = fit_model(table.readings, settings, zone, given_roles, given_limits, time_in_words(table))
    return AssetModel(asset, list(names), _index_of(table))


def _read_limits(channel: str, given: Any) -> Limits:
    try:
        return Limits.parse(given)
    except InputError as error:
        raise InputError(f'the limits of "{channel}" must be like {{"low": 1, "high": 9}}: {error}') from None


def _by_name(argument: str, given: object, names: Mapping[Hashable, str]) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict by column, not {type(given).__name__}")
    if unknown := [label for label in given if label not in names]:
        raise InputError(f'{argument} names "{unknown[0]}", but nominal has no such column')
    return {names[label]: value for label, value in given.items()}


def _index_of(table: Table) -> _Index:
    return "rows" if not table.has_times else "zoned times" if getattr(table.labels, "tz", None) else "times"


def _as_json(label: object) -> JsonValue:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, tuple):
        return [_as_json(part) for part in label]
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _as_label(stored: JsonValue) -> Hashable:
    if isinstance(stored, list):
        return tuple(map(_as_label, stored))
    return str(stored) if isinstance(stored, dict) else stored
