"""What moved in each incident, as `alarms/likeness.py` takes it, and the incidents that are worth comparing."""

import pandas as pd

from monitor.alarms.incident import Incident
from monitor.alarms.kinds import BIAS, HIGH, LOW, NOISE
from monitor.store.database import Db

_WAY = f"""CASE WHEN kind = '{HIGH.name}' OR (kind = '{BIAS.name}' AND bias >= 0) THEN 'up'
    WHEN kind = '{LOW.name}' OR (kind = '{BIAS.name}' AND bias < 0) THEN 'down' ELSE kind END"""


def _short(name: str) -> str:
    return f"string_split({name}, '/')[-1]"


def _moves(alarms: str, incident: Incident) -> str:
    """A channel's way is that of its first change of level, else noise, else its first fault of the sensor."""
    name = "channel" if incident.origin == "gateway" else _short("channel")
    return f"""SELECT incident, {name} AS name,
            coalesce(
                arg_min(way, raised_us) FILTER (way IN ('up', 'down')), any_value(way) FILTER (way = '{NOISE.name}'),
                arg_min(way, raised_us)
            ) AS way,
            coalesce(max(abs(bias)) FILTER (kind = '{BIAS.name}'), 'nan') AS size,
            min(raised_us) AS raised_us, bool_or(verdict IS NOT NULL) AS judged, bool_or(asset = $2) AS same_asset
        FROM (SELECT *, {_WAY} AS way FROM {alarms}) GROUP BY incident, channel"""


def _timed(moves: pd.DataFrame) -> pd.DataFrame:
    return moves.assign(after_us=moves["raised_us"] - moves.groupby("incident")["raised_us"].transform("min"))


def own_moves(db: Db, incident: Incident) -> pd.DataFrame:
    """In the order in which the channels alarmed."""
    moves = _moves("alarms WHERE incident = $1", incident)
    found = _timed(db.frame(f"{moves} ORDER BY raised_us, name", incident.id, incident.asset))
    return found.drop_duplicates("name")  # a watch may read like-named channels of other assets


def earlier_moves(db: Db, incident: Incident, names: list[str]) -> pd.DataFrame:
    """Of the earlier incidents in which one of these channels alarmed, on this asset or one with most of its channels.

    If asset models have named a suspect for both, each must not rule out the other's.
    """
    view = incident.view
    blamed = [name.rpartition("/")[2] for name in (view.suspect, *view.together, *view.rivals)] if view else []
    others = "json_extract_string(view_json, '$.together[*]') || json_extract_string(view_json, '$.rivals[*]')"
    sql = f"""WITH named AS (
            SELECT asset, {_short("name")} AS name FROM watches WHERE asset != ''
        ), own AS (SELECT name FROM named WHERE asset = $2), alike AS (
            SELECT asset FROM named GROUP BY asset
            HAVING 3 * count(*) FILTER (name IN (FROM own)) > count(*) + (SELECT count(*) FROM own)
            UNION SELECT $2
        ), touching AS (
            SELECT incident FROM alarms WHERE raised_us < $3 AND incident != $1 AND if($4, list_contains($5, channel),
                list_contains($5, {_short("channel")}) AND asset IN (FROM alike))
        ), fitting AS (
            SELECT id FROM incidents WHERE id IN (FROM touching) AND (origin = 'gateway') = $4 AND CASE
                WHEN view_json IS NULL OR len($6::TEXT[]) = 0 THEN true
                WHEN list_contains($6, {_short("json_extract_string(view_json, '$.suspect')")}) THEN true
                ELSE list_contains([{_short("one")} FOR one IN {others}], $6[1]) END
        ) {_moves("alarms WHERE incident IN (FROM fitting)", incident)}"""
    is_gateway = incident.origin == "gateway"
    return _timed(db.frame(sql, incident.id, incident.asset, incident.raised_us, is_gateway, names, blamed))
