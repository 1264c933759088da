"""A file's diagnosis as `biaswatch diagnose --json` prints it."""

import math
from typing import Self

from monitor.api.wire import Shown, Time
from monitor.engine.file_diagnosis import AssetDiagnosis, FileDiagnosis


class IncidentFields(Shown):
    id: int
    asset: str
    raised_at: Time
    cleared_at: Time | None
    changed_at: Time
    suspect: str
    rivals: list[str]
    channels: list[str]
    finding: str


class AssetAlarmFields(Shown):
    channel: str
    kind: str
    raised_at: Time
    cleared_at: Time | None
    changed_at: Time
    bias: float | None
    statistic: float | None
    threshold: float | None
    beta: float | None
    incident: int
    unit: str
    finding: str


class NoticeFields(Shown):
    asset: str
    channel: str | None
    kind: str
    start: Time
    end: Time | None
    text: str


class ChannelFields(Shown):
    name: str
    role: str | None
    inputs: list[str]
    smallest_bias: float | None
    unit: str
    findings: list[str]


class DiagnosisFields(Shown):
    incidents: list[IncidentFields]
    alarms: list[AssetAlarmFields]
    notices: list[NoticeFields]
    channels: list[ChannelFields]
    notes: list[str]

    @classmethod
    def of_file(cls, found: FileDiagnosis, notes: list[str]) -> Self:
        assets = found.assets.items()
        ids: dict[str, dict[int | None, int]] = {asset: {} for asset, _ in assets}
        for (asset, raised_us), number in found.numbers.items():
            ids[asset][raised_us] = number
        incidents = [one for asset, own in assets for one in _incidents(asset, own, ids[asset])]
        alarms = [one for asset, own in assets for one in _alarms(own, ids[asset])]
        notices = [one for asset, own in assets for one in _notices(asset, own)]
        return cls(
            incidents=sorted(incidents, key=lambda one: one.id),
            alarms=sorted(alarms, key=lambda one: one.raised_at),
            notices=sorted(notices, key=lambda one: one.start),
            channels=[one for _, own in assets for one in _channels(own)],
            notes=[*notes, *found.notes],
        )


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _incidents(asset: str, found: AssetDiagnosis, ids: dict[int | None, int]) -> list[IncidentFields]:
    return [
        IncidentFields(
            id=ids[one.raised_us],
            asset=asset,
            raised_at=one.raised_us,
            cleared_at=one.cleared_us,
            changed_at=one.changed_us,
            suspect=one.suspect,
            rivals=list(one.rivals),
            channels=list(one.channels),
            finding=found.wording.incident(one),
        )
        for one in found.outcome.incidents
    ]


def _alarms(found: AssetDiagnosis, ids: dict[int | None, int]) -> list[AssetAlarmFields]:
    return [
        AssetAlarmFields(
            channel=one.channel,
            kind=one.kind,
            raised_at=one.raised_us,
            cleared_at=one.cleared_us,
            changed_at=one.changed_us,
            **{name: _finite(getattr(one, name)) for name in ("bias", "statistic", "threshold", "beta")},
            incident=ids[one.incident_us],
            unit=found.wording.unit(one.channel),
            finding=found.wording.alarm(one),
        )
        for one in found.outcome.alarms
    ]


def _notices(asset: str, found: AssetDiagnosis) -> list[NoticeFields]:
    return [
        NoticeFields(
            asset=asset,
            channel=one.channel,
            kind=one.kind,
            start=one.start_us,
            end=one.end_us,
            text=found.wording.notice(one),
        )
        for one in found.outcome.notices
    ]


def _channels(found: AssetDiagnosis) -> list[ChannelFields]:
    names, inputs = found.asset.names, found.asset.inputs
    return [
        ChannelFields(
            name=channel.name,
            role=channel.profile.role if channel.profile else None,
            inputs=[names[other] for other in inputs[n]],
            smallest_bias=_finite(channel.report.smallest_bias),
            unit=found.wording.unit(channel.name),
            findings=[finding.text for finding in channel.report.findings],
        )
        for n, channel in enumerate(found.asset.channels)
    ]
