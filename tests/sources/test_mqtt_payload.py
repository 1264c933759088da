import json
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.core.errors import InputError
from monitor.sources.mqtt_payload import read_message
from monitor.sources.mqtt_settings import TopicMapping
from monitor.sources.preview import Sample

NOW, NOW_US = "2025-03-14T10:00:00Z", 1_741_946_400_000_000


def read(payload, **mapping):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return read_message("plant/p1/data", payload, TopicMapping(filter="#", **mapping), UTC)


@pytest.mark.parametrize(("payload", "value"), [(b" 21.5\n", 21.5), (b'"21.5"', 21.5), (b"ON", 1), (b"false", 0)])
def test_a_plain_value_is_named_by_its_topic(payload, value):
    assert read(payload) == [Sample("plant/p1/data", None, value, True, "")]


def test_the_usual_keys_need_no_mapping():
    message = {"value": 0, "timestamp": NOW, "quality": "Bad", "unit": "bar", "seq": 7}
    assert read(message) == [Sample("plant/p1/data", NOW_US, 0, False, "bar")]


def test_with_no_value_key_every_number_is_a_channel():
    _, *found = read({"Time": NOW, "id": "x", "oil": {"temp": 60, "low": False}}, channel="{2}")
    assert [(s.channel, s.time_us, s.value) for s in found] == [("p1/oil.temp", NOW_US, 60), ("p1/oil.low", NOW_US, 0)]


def test_paths_and_lists_as_a_gateway_sends_them():
    entries = [
        {"id": "flow", "v": [1.5], "q": 1},
        {"id": "temp", "v": ["?"], "q": 1},
        {"id": "level", "v": [0], "q": 0},
    ]
    mapping = {"items": "values", "channel": "{2}/{$.id}", "value": "$.v[0]", "time": "head.t", "quality": "q"}
    flow, temp, level = read({"head": {"t": NOW_US // 1000}, "values": entries}, **mapping, good_quality=[1])
    assert (flow, level) == (Sample("p1/flow", NOW_US, 1.5, True, ""), Sample("p1/level", NOW_US, 0, False, ""))
    assert temp.reason == "not a number"


def test_numbers_and_switches_in_quotes_are_read_and_other_text_is_counted():
    text, *found = read({"temp": "21.50", "hum": 40, "state": "ON", "model": "TH1"}, channel="{2}")
    assert {one.channel: one.value for one in found} == {"p1/temp": 21.5, "p1/hum": 40, "p1/state": 1}
    assert (text.reason, str(text)) == ("field with no number", '"model" holds no number')


@pytest.mark.parametrize(
    ("mark", "good"),
    [
        *((mark, False) for mark in ("0x808C0600", 0x808C0600, 0x808C0600 - 2**32, "0x40000000", 24, "0x18")),
        *((mark, True) for mark in (9830400, "9830400", "0x00960000", "0x00000000", 192, "0xC0")),
    ],
)
def test_a_status_of_opc_ua_goes_by_its_top_two_bits_and_one_of_opc_da_by_its_own_rule(mark, good):
    assert [one.good for one in read({"value": 1, "quality": mark})] == [good]


@pytest.mark.parametrize(
    ("listed", "mark", "good"),
    [(1, True, True), (1, False, False), (True, 1, True), (192, "0xC0", True), (0, 1, False)],
)
def test_a_listed_quality_is_known_however_it_is_written(listed, mark, good):
    assert [one.good for one in read({"value": 1, "quality": mark}, good_quality=[listed])] == [good]


@pytest.mark.parametrize(
    ("payload", "mapping", "reason"),
    [
        ({"value": 1}, {"time": "t"}, "bad time"),
        ({"a": 1}, {"value": "b"}, "no value"),
        ({"value": 1, "quality": 0}, {}, "unclear quality"),
        ({"value": 1}, {"channel": "{7}"}, "no channel name"),
        (b"nan", {}, "not a number"),
    ],
)
def test_what_cannot_be_read_has_a_reason(payload, mapping, reason):
    assert [problem.reason for problem in read(payload, **mapping)] == [reason]


KEYS = st.sampled_from(["value", "time", "quality", "unit", "id", "items", "", "\ud800"])
PLAIN = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8) | KEYS


@given(st.recursive(PLAIN, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=8))
def test_no_message_can_stop_the_source(message):
    for mapping in ({}, {"items": "items", "channel": "{$.id}", "value": "unit"}):
        for found in read(message, **mapping):
            assert isinstance(found, Sample) or str(found).encode()


@pytest.mark.parametrize("mapping", [{"filter": "a/#/b"}, {"filter": "a+"}, {"filter": "a", "channel": "{device}"}])
def test_a_wrong_mapping_is_refused_at_once(mapping):
    with pytest.raises(InputError, match="is not"):
        TopicMapping.parse(mapping)
