"""An asset model as flat tables for the expect kernel. Rows point to ranges of rows in the next table."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Rows
from monitor.watch.asset.drift import DRIFT
from monitor.watch.asset.features import BASIS, CALENDAR_FEATURES, FEATURES
from monitor.watch.asset.model import Drift, Envelope, FittedAsset, Profile, View

_MOST_KNOTS = 8

CHANNEL = np.dtype(
    [
        *[(name, "i8") for name in ("is_input", "first_view", "end_view")],
        *[(name, "f8") for name in ("low", "high", "turn", "free_rest")],  # the range is in sd
        ("basis", BASIS),
    ]
)
VIEW = np.dtype(
    [
        *[(name, "i8") for name in ("channel", "first", "end", "settle_us", "knots")],
        ("scale_knots", "f8", _MOST_KNOTS),
        ("scales", "f8", _MOST_KNOTS),
        ("jump", "f8"),
        ("envelope", [(name, "f8") for name in Envelope.model_fields]),
        ("drift", DRIFT),
    ]
)
EXPECTATION = np.dtype(
    [
        *[(name, "i8") for name in ("first", "end", "has_calendar")],
        *[(name, "f8") for name in ("intercept", "widening")],
        ("calendar", "f8", CALENDAR_FEATURES),
    ]
)
TERM = np.dtype(
    [("channel", "i8"), ("width", "i8"), ("steepest", "f8"), ("weights", "f8", FEATURES), ("doubts", "f8", FEATURES)]
)


class Tables(NamedTuple):
    channels: Rows
    views: Rows
    expectations: Rows
    terms: Rows


def compile_asset(asset: FittedAsset) -> Tables:
    views: list[tuple[object, ...]] = []
    expectations: list[tuple[object, ...]] = []
    terms: list[tuple[object, ...]] = []
    for view in asset.views:
        views.append(_view(view, len(expectations)))
        for one in view.expectations:
            own = (len(terms), len(terms) + len(one.terms), bool(one.calendar), one.intercept, one.widening)
            expectations.append((*own, one.calendar or (0.0,) * CALENDAR_FEATURES))
            for term in one.terms:
                terms.append((term.channel, 0, term.steepest, term.weights, term.doubts))
    channels, owners = np.zeros(len(asset.channels), CHANNEL), np.array([view.channel for view in asset.views])
    for n, profile in asset.profiles.items():
        channels[n] = (False, *owners.searchsorted([n, n + 1]), *_channel(profile))
    tables = Tables(channels, np.array(views, VIEW), np.array(expectations, EXPECTATION), np.array(terms, TERM))
    tables.terms["width"] = ((tables.terms["weights"] != 0) * np.arange(1, FEATURES + 1)).max(axis=1)
    channels["is_input"][tables.terms["channel"]] = True
    return tables


def _channel(profile: Profile) -> tuple[object, ...]:
    basis, habits = profile.basis, profile.habits
    low, high = ((end - basis.mean) / basis.sd for end in (profile.low, profile.high))
    return low, high, habits.turn or 0.0, habits.rest_value if profile.rests_freely else np.nan, basis.compile()


def _view(view: View, first: int) -> tuple[object, ...]:
    padding = (0.0,) * (_MOST_KNOTS - len(view.scales))
    return (
        *(view.channel, first, first + len(view.expectations), view.settle_us, len(view.scales)),
        *(view.scale_knots + padding, view.scales + padding, view.jump),
        tuple(vars(view.envelope).values()),
        tuple(vars(view.drift).values()) if view.drift else (0.0,) * len(Drift.model_fields),
    )
