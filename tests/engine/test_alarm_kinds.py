"""The store, the pages and the notifications treat each kind of alarm as its row in the table says."""

from datetime import UTC

import pytest

from monitor.alarms.episode import Episode
from monitor.alarms.kinds import KINDS
from monitor.core.errors import InputError
from monitor.engine.actor import LOCAL_USER
from monitor.store import outbox
from monitor.store.alarms import AlarmFilter
from monitor.ui.alarms.figures import timeline_figure
from monitor.ui.channel.summary import reasons
from tests.engine.site import at, noise, span

# For each kind: its watch's state, the start of its sentence, and whether it is still active after a refit.
EXPECTED = {
    "bias": ("alarm", "2 above nominal", False),
    "noise": ("alarm", "Noisier than nominal", False),
    "high": ("alarm", "Above its high limit", True),
    "low": ("alarm", "Below its low limit", True),
    "stale": ("sensor-fault", "No data", True),
    "stuck": ("sensor-fault", "Stuck at one value", False),
    "bad-quality": ("sensor-fault", "Bad quality", False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_alarm_is_shown_sent_and_kept_as_its_kind_says(make_site, kind):
    state, sentence, outlives_refit = EXPECTED[kind]
    site = make_site(notify=[{"name": "shift", "url": "json://127.0.0.1:9", "per": "alarm"}])
    site.feed("a", noise(1200))
    episode = Episode(0, kind, "a", at(1190), at(1180), bias=2.0, statistic=30.0, threshold=20.0)
    site.engine._context.write(lambda live, db, now_us: live.alarms.record(episode, live.watches.named("a"), now_us))

    (alarm,) = site.engine.alarm_history.alarms(AlarmFilter(kinds=(kind,)))
    assert site.state("a") == state
    with site.engine._context.read() as db:
        assert [one.body.partition(" since")[0] for one in outbox.waiting(db)] == [f"a: {sentence}"]
    assert {trace["name"] for trace in timeline_figure([alarm], span(0, 1200), UTC).data} == {KINDS[kind].label}
    assert ("shifted level" in str(reasons(alarm, None))) == (kind == "bias")

    site.engine.models.save(site.engine.models.fit("a", by=LOCAL_USER), LOCAL_USER)
    assert [alarm.active for alarm in site.alarms()] == [outlives_refit]


def test_a_filter_on_an_unknown_kind_names_the_known_ones():
    with pytest.raises(InputError, match='"shift" is not a kind of alarm; choose one of bias, noise'):
        AlarmFilter.parse({"kinds": ["shift"]})
