"""Assets and the versions of their models. A version is never edited."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pydantic import Field

from monitor.core.records import Record
from monitor.store.database import Db, columns_of
from monitor.store.samples import EARLIEST_US
from monitor.watch.asset.model import FittedAsset, Role
from monitor.watch.config import DetectionSettings
from monitor.watch.selection import Selection

_READ_AT_ONCE = 50  # models, of some hundred kB each


@dataclass(frozen=True)
class Asset:
    id: int  # no watch has the same
    name: str
    model: int | None = None  # the active version
    note: str = ""  # why it has no model, or why its model did not grow
    wait_us: int = 0  # how long its rows wait, if its senders have shown that the setting is too short
    period_us: int = 0  # the usual step of the active model's channels
    # How its growth stands; see engine/live/growth.py.
    window_from_us: int = EARLIEST_US  # the next window to be looked at begins after this
    unfamiliar_us: int = EARLIEST_US  # the latest end of an `unfamiliar` notice
    calm_from_us: int = EARLIEST_US  # the end of the latest incident; LATEST_US while that is open
    growing: bool = False  # it judges nothing until that window has been fitted
    refusals: int = 0  # windows in a row that were fitted and not taken in


class Recipe(Record):
    """What a fit of a whole asset is told, besides its data and its channels' own settings."""

    settings: DetectionSettings = DetectionSettings()  # `false_alarm_every` is for the whole asset
    roles: dict[str, Role] = Field(default_factory=dict)  # those that a user has set


class AssetVersion(Record):
    """All about a version but the model itself, which is large."""

    asset: int
    version: int
    created_us: int
    created_by: str
    reason: str
    selection: Selection
    nominal_end_us: int
    recipe: Recipe
    watches: dict[str, int]  # the channels that it judges, each with its watch's version
    fitted_as: int  # the latest fit of the whole asset behind it: the version whose nominal samples are its own
    grown_from: int | None = None  # the version that was there before any growth
    refitted: tuple[str, ...] = ()  # the channels that have other nominal data than the rest


def load_assets(db: Db) -> list[Asset]:
    return db.rows(Asset, "FROM assets ORDER BY id")


def find_asset(db: Db, name: str) -> Asset | None:
    return next(iter(db.rows(Asset, "FROM assets WHERE name = ?", name)), None)


def save_assets(db: Db, assets: Sequence[Asset]) -> None:
    db.upsert("assets", "id", columns_of(assets))


def next_version(db: Db, asset: int) -> int:
    return int(db.value("SELECT coalesce(max(version), 0) + 1 FROM asset_models WHERE asset = ?", asset))


def add_version(db: Db, about: AssetVersion, fitted: FittedAsset) -> None:
    texts = {"about_json": [about.model_dump_json()], "fitted_json": [fitted.model_dump_json()]}
    db.append("asset_models", {"asset": [about.asset], "version": [about.version], **texts})


def find_version(db: Db, asset: int, version: int) -> AssetVersion | None:
    text = db.value("SELECT about_json FROM asset_models WHERE asset = ? AND version = ?", asset, version)
    return AssetVersion.model_validate_json(text) if text else None


def list_versions(db: Db, asset: int) -> list[AssetVersion]:
    """Newest first."""
    found = db.run("SELECT about_json FROM asset_models WHERE asset = ? ORDER BY version DESC", asset)
    return [AssetVersion.model_validate_json(text) for (text,) in found]


def fitted_model(db: Db, asset: int, version: int) -> FittedAsset:
    sql = "SELECT fitted_json FROM asset_models WHERE asset = ? AND version = ?"
    return FittedAsset.model_validate_json(db.value(sql, asset, version))


def active_fits(db: Db, assets: Sequence[Asset]) -> Iterator[dict[int, str]]:
    """The JSON of these assets' models, a few at a time, and unparsed so that a damaged one costs no other."""
    for first in range(0, len(assets), _READ_AT_ONCE):
        some = assets[first : first + _READ_AT_ONCE]
        with db.given({"asset": [one.id for one in some], "version": [one.model for one in some]}):
            found = db.run(
                """SELECT asset, fitted_json FROM asset_models SEMI JOIN given USING (asset, version)
                WHERE asset BETWEEN ? AND ?""",
                *(min(one.id for one in some), max(one.id for one in some)),
            )
        yield {one.id: "" for one in some} | dict(found)
