import json
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from monitor.core.errors import InputError
from monitor.sources.json_samples import parse_samples
from tests.sources.samples import samples_of

NOW = "2025-03-14T10:00:00Z"
GOOD = {"channel": "pump/flow", "time": NOW, "value": 1.5}


def parse(*samples):
    return parse_samples(json.dumps({"samples": samples}).encode(), ZoneInfo("Europe/Berlin"))


@pytest.mark.parametrize(
    "time",
    [
        NOW,
        "2025-03-14 11:00",
        "2025-03-14T05:00:00.000000000-05:00",
        1741946400,
        1741946400.0,
        "1741946400000",
        1741946400 * 10**9,
    ],
)
def test_times(time):
    assert samples_of(parse(GOOD | {"time": time})) == [("pump/flow", NOW, 1.5)]


@pytest.mark.parametrize(
    ("sample", "reason"),
    [
        (7, "must be an object"),
        (GOOD | {"channel": " "}, "name is empty"),
        (GOOD | {"channel": "a\ud800"}, "invalid Unicode"),
        (GOOD | {"value": "high"}, '"high" is not a number'),
        (GOOD | {"value": None}, "value is missing"),
        (GOOD | {"value": float("nan")}, "not a finite number"),
        (GOOD | {"value": 10**400}, "not a finite number"),
        (GOOD | {"time": "14/03/2025"}, "not ISO 8601"),
        (GOOD | {"time": 1e300}, "outside the years"),
        (GOOD | {"time": "0001-01-01T00:00"}, "outside the years"),
        (GOOD | {"time": "2025-03-30 02:30"}, "never existed"),
        (GOOD | {"time": "2025-10-26 02:30"}, "came twice"),
        (GOOD | {"quality": 0}, "quality 0 is not clear"),
        (GOOD | {"unit": 3}, "unit must be plain text"),
        ({"channel": "pump/flow", "value": 1}, "time is missing"),
    ],
)
def test_a_bad_sample_is_named_and_costs_no_other(sample, reason):
    batch = parse(GOOD, sample, GOOD)
    assert list(batch.index) == [0, 2]
    assert [rejection.index for rejection in batch.rejected] == [1]
    assert reason in batch.rejected[0].reason


def test_quality_and_unit():
    marks = ["Good", 192, "Bad", "UncertainLastUsableValue", False]
    batch = parse(
        *(GOOD | {"quality": mark, "unit": "l/s"} for mark in marks), GOOD | {"quality": "bad", "value": None}
    )
    assert list(batch.good) == [True, True, False, False, False, False]
    assert batch.units == {"pump/flow": "l/s"}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b'{"samples": [', "line 1, column 14"),
        (b"[]", "must look like"),
        (b"[" * 100_000, "nested"),
        (b'"\xff"', "UTF-8"),
    ],
    ids=["broken", "no object", "deep", "not text"],
)
def test_a_body_with_no_list_of_samples_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        parse_samples(body, UTC)
