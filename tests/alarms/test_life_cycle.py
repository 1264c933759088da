from dataclasses import replace
from zoneinfo import ZoneInfo

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.alarms.alarm import Alarm
from monitor.alarms.finding import finding
from monitor.alarms.load import Flood, alarm_load

MINUTE_US = 60_000_000
RAISED = Alarm(1, "pump/flow", "pump", "pump/flow", "mm/s", "bias", 0, 0, 0, 1, "medium", bias=0.4213)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(["acknowledge", "clear", "shelve", "unshelve"]), max_size=10))
def test_the_state_follows_from_whether_it_has_cleared_and_been_seen(events):
    alarm, cleared_at, seen_at, waived, shelved = RAISED, None, None, False, False
    for step, event in enumerate(events, 1):
        if event == "acknowledge":
            alarm = alarm.acknowledge(f"user {step}", step)
            seen_at = seen_at or (None if waived else step)
        elif event == "clear":
            alarm = alarm.clear(step)
            waived = waived or (shelved and not cleared_at)
            cleared_at = cleared_at or step
        else:
            shelved = event == "shelve"
            alarm = replace(alarm, suppressed="shelved" if shelved else None)
        states = [["unacknowledged", "acknowledged"], ["returned", "closed"]]
        assert alarm.state == states[bool(cleared_at)][bool(seen_at or waived)]
        assert (alarm.cleared_us, alarm.acknowledged_us) == (cleared_at, seen_at)
        assert alarm.acknowledged_by == (seen_at and f"user {seen_at}")


def test_the_finding_is_one_sentence_with_unit_and_zone():
    berlin = ZoneInfo("Europe/Berlin")
    assert finding(RAISED, berlin, now_us=MINUTE_US) == "0.421 mm/s above nominal since 01:00:00 CET"
    over = replace(RAISED, bias=-1234.5).clear(MINUTE_US)
    assert finding(over, berlin) == "1,234 mm/s below nominal from 1970-01-01 01:00:00 CET to 1970-01-01 01:01:00 CET"


def test_a_flood_is_more_than_ten_alarms_in_ten_minutes():
    minutes = [*range(10), *range(100, 115), 300, 301, 302]
    watches = [f"w{n}" for n in range(25)] + ["chatty"] * 3
    raised_us = [minute * MINUTE_US for minute in minutes]
    table = pd.DataFrame(
        {"watch": watches, "kind": "bias", "raised_us": raised_us, "acknowledge_s": None, "verdict": None}
    )
    load = alarm_load(table, 420 * MINUTE_US, 0, 0.0)
    assert load.floods == [Flood(100 * MINUTE_US, 114 * MINUTE_US, 15)]
    assert (load.per_hour, load.chattering, load.worst[0]) == (4, ["chatty"], ("chatty", 3))
    assert alarm_load(table[:0], 1, 0, 0.0).floods == []
