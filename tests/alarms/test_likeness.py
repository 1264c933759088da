"""The comparison of patterns, against a slow and plain twin."""

import math
from statistics import geometric_mean

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.alarms.likeness import LEAST_SHARED, MOST_DISTORTION, compare

# By channel: its way, its size, and how late it alarmed.
moves = st.tuples(
    st.sampled_from(["up", "up", "up", "down", "noise"]),
    st.sampled_from([1.0, 1.7, 7.0, math.nan]),
    st.sampled_from([0, 5, 9]),
)
patterns = st.dictionaries(st.sampled_from("abc"), moves, min_size=1)


def plain_likeness(now, then, age_us):
    both = now.keys() & then.keys()
    if any({now[name][0], then[name][0]} == {"up", "down"} for name in both):
        return None
    shared = [name for name in both if now[name][0] == then[name][0]]
    ratios = [ratio for name in shared if not math.isnan(ratio := then[name][1] / now[name][1])] or [1]
    scale, distortion, counted = geometric_mean(ratios), max(ratios) / min(ratios), len(both)
    for name in now.keys() - both:
        counted += min(scale, 1) if now[name][2] else 1
    for name in then.keys() - both:
        if age_us is None or then[name][2] <= age_us:
            counted += min(1 / scale, 1) if then[name][2] else 1
    share = len(shared) / counted
    return share / math.sqrt(distortion) if share >= LEAST_SHARED and distortion <= MOST_DISTORTION else None


def table(*incidents):
    rows = [(n, name, *move) for n, pattern in enumerate(incidents) for name, move in pattern.items()]
    return pd.DataFrame(rows, columns=["incident", "name", "way", "size", "after_us"])


@settings(max_examples=25)
@given(patterns, st.lists(patterns, min_size=15, max_size=15), st.sampled_from([None, 0, 7]))
def test_it_agrees_with_one_incident_at_a_time(now, earlier, age_us):
    plain = {n: likeness for n, then in enumerate(earlier) if (likeness := plain_likeness(now, then, age_us))}
    assert compare(table(now), table(*earlier), age_us)["likeness"].to_dict() == pytest.approx(plain)
