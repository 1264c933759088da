"""An asset model on the wire, and its notices."""

import math
from typing import Any, Self

from monitor.api.model_fields import Report
from monitor.api.wire import Shown, ShownRange, Time, taken_from
from monitor.store.assets import AssetVersion, Recipe
from monitor.watch.asset.model import FittedAsset
from monitor.watch.selection import Selection


class AssetChannel(Shown):
    name: str
    judged: bool  # else it is only an input of the others
    role: str | None
    inputs: list[str]
    low: float | None  # of its nominal range
    high: float | None
    report: Report


class AssetRecipe(Shown):
    settings: dict[str, Any]
    roles: dict[str, str]  # those that a user has set
    include: list[ShownRange]
    exclude: list[ShownRange]


class AssetModel(AssetRecipe):
    channels: list[AssetChannel]

    @classmethod
    def fitted(cls, fitted: FittedAsset, recipe: Recipe, selection: Selection, judged: set[str]) -> Self:
        return cls.of(_recipe(recipe, selection) | {"channels": _channels(fitted, judged)})


class AssetVersionFields(AssetRecipe):
    version: int
    created_at: Time = taken_from("created_us")
    created_by: str
    reason: str
    grown_from: int | None
    watches: dict[str, int]

    @classmethod
    def stored(cls, version: AssetVersion, **more: object) -> Self:
        return cls.of(dict(version) | _recipe(version.recipe, version.selection) | more)


class StoredAssetModel(AssetVersionFields):
    channels: list[AssetChannel]

    @classmethod
    def whole(cls, version: AssetVersion, fitted: FittedAsset) -> Self:
        return cls.stored(version, channels=_channels(fitted, set(version.watches)))


class NoticeFields(Shown):
    asset: str
    channel: str | None
    kind: str
    start: Time = taken_from("start_us")
    end: Time | None = taken_from("end_us")
    text: str


def _recipe(recipe: Recipe, selection: Selection) -> dict[str, Any]:
    return {"settings": recipe.settings.model_dump(mode="json"), "roles": recipe.roles, **dict(selection)}


def _channels(fitted: FittedAsset, judged: set[str]) -> list[AssetChannel]:
    names, shown = fitted.names, []
    for channel, inputs in zip(fitted.channels, fitted.inputs, strict=True):
        profile, smallest = channel.profile, channel.report.smallest_bias
        report = {
            "trusted": not channel.report.distrust,
            "smallest_bias": smallest if math.isfinite(smallest) else None,
        }
        shown.append(
            AssetChannel(
                name=channel.name,
                judged=channel.name in judged,
                role=profile.role if profile else None,
                inputs=[names[n] for n in inputs],
                low=profile.low if profile else None,
                high=profile.high if profile else None,
                report=Report.of(dict(channel.report) | report),
            )
        )
    return shown
