"""How like an incident earlier ones are: which channels moved, which way, and how far relative to each other.

A table of moves has a row for each incident and channel: `incident`, the channel's `name` within its asset, the `way`
(`up`, `down`, or a kind of alarm that has no direction), the `size` of a shift or else NaN, and `after_us`, how long
after the incident's first alarm the channel had its own.
"""

import numpy as np
import pandas as pd

from monitor.core.plurals import listed

# Chosen so that two channels in three suffice, and one in two does not.
LEAST_SHARED = 0.6
# Chosen: a fault that is sized at another load or age keeps its proportions within this factor.
MOST_DISTORTION = 3.0
_SAME_SIZE = 1.5  # a smaller factor is put to people as "about the same"
_OPPOSITE = {"up": "down", "down": "up"}
_VERBS = {
    "up": "rose",
    "down": "fell",
    "noise": "grew noisier",
    "stale": "fell silent",
    "stuck": "stuck at one value",
    "bad-quality": "sent bad samples",
}


def compare(now: pd.DataFrame, earlier: pd.DataFrame, age_us: int | None) -> pd.DataFrame:
    """The earlier incidents that are alike, by id, with a `likeness` up to 1, a `distortion` and a `scale`.

    `scale` is how large it was, over how large this one is. An incident that goes on has an `age_us`, and is not
    expected to have moved the channels that the earlier one took longer to reach.
    """
    (name, names), (way, ways) = earlier["name"].factorize(), earlier["way"].factorize()  # numbers compare faster
    place = pd.Index(now["name"]).get_indexer(names)[name]
    both = place >= 0
    shared = both & (way == pd.Index(ways).get_indexer(pd.Index(now["way"]))[place])
    after_us, first_now = earlier["after_us"].to_numpy(), now["after_us"].to_numpy() == 0
    only_then = ~both & (True if age_us is None else after_us <= age_us)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.log(earlier["size"].to_numpy() / now["size"].to_numpy()[place])
    rows = {
        "shared": shared,
        "opposed": both & (way == pd.Index(ways).get_indexer(pd.Index(now["way"].map(_OPPOSITE)))[place]),
        "otherwise": both & ~shared,
        "first_then": only_then & (after_us == 0),
        "later_then": only_then & (after_us > 0),
        "first_both": both & first_now[place],
        "later_both": both & ~first_now[place],
    }
    incident, ids = earlier["incident"].factorize(sort=True)
    count = {key: pd.Series(np.bincount(incident, row, len(ids)), ids) for key, row in rows.items()}
    ratios = pd.Series(np.where(shared & np.isfinite(ratio), ratio, np.nan)).groupby(np.asarray(ids)[incident])
    scale, distortion = np.e ** ratios.mean(), np.e ** (ratios.max() - ratios.min())
    # The smaller of two like faults may not have moved every channel far enough to alarm.
    known = scale.fillna(1.0)
    missing_now = count["first_then"] + count["later_then"] * (1 / known).clip(upper=1)
    missing_then = (
        first_now.sum() - count["first_both"] + ((~first_now).sum() - count["later_both"]) * known.clip(upper=1)
    )
    share = count["shared"] / (count["shared"] + count["otherwise"] + missing_now + missing_then)
    found = pd.DataFrame({"likeness": share / distortion.fillna(1.0) ** 0.5, "distortion": distortion, "scale": scale})
    alike: pd.DataFrame = found.loc[(share >= LEAST_SHARED) & (count["opposed"] == 0) & ~(distortion > MOST_DISTORTION)]
    return alike


def reason(now: pd.DataFrame, then: pd.DataFrame, distortion: float, scale: float) -> str:
    """Why two incidents are alike, and where they differ. Plain text, which holds names."""
    own, other = (list(zip(moves["name"], moves["way"], strict=True)) for moves in (now, then))
    shared = [move for move in own if move in other]
    text = f"Both times {_worded(shared)}"
    if len(shared) > 1 and np.isfinite(distortion):
        text += f", in {'about' if distortion < _SAME_SIZE else 'roughly'} the same proportion"
    if scale >= _SAME_SIZE:
        text += f". It was about {scale:,.{int(scale < 10)}f} times as large then"
    elif scale <= 1 / _SAME_SIZE:
        text += f". It is about {1 / scale:,.{int(scale > 0.1)}f} times as large this time"
    elif np.isfinite(scale):
        text += ". It was about as large then"
    for when, moves in (("then", other), ("this time", own)):
        if alone := [move for move in moves if move not in shared]:
            text += f". Only {when}, {_worded(alone)}"
    return f"{text}."


def _worded(moves: list[tuple[str, str]]) -> str:
    by_way: dict[str, list[str]] = {}
    for name, way in moves:
        by_way.setdefault(way, []).append(name)
    return listed([f"{listed(names)} {_VERBS.get(way, f'had a {way} alarm')}" for way, names in by_way.items()])
