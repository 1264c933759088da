"""What a home's reports say, and that a browser shows them as text and fetches nothing."""

import re

import pytest

from monitor.core.errors import NotFoundError
from monitor.engine.actor import LOCAL_USER
from tests.engine.episodes import add_channels, episode, incidents, record
from tests.engine.plant_with_history import HOSTILE, NOTE, fill
from tests.engine.site import Site, noise, span
from tests.reports.reading import parsed, sections, text_of

BEARING, SHOWN_NOTE = f"bearing {HOSTILE}", NOTE.replace("\u202e", "\ufffd")
UNJUDGED = "What was not judged"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("home"))
    with site.engine as engine:
        asset, first, wear = fill(site)
        made = {"ended": engine.reports.incident(first), "incident": engine.reports.incident(wear)}
        made |= {"asset": engine.reports.asset(asset), "earlier": engine.reports.asset(asset, span(1700, 2200))}
        return made | {"handover": engine.reports.handover(span(2100, 3000))}


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    with site.engine:
        yield site


def test_an_incident_says_which_part_since_when_how_long_is_left_and_what_was_done(reports):
    found = sections(reports["incident"])
    short = found["In short"]
    assert short.startswith(f"Which part {BEARING} Since when 1 January 2025, 00:38 UTC")
    assert float(re.search(r"Getting worse: the latest readings are off by \+(\S+) °C", short)[1]) == pytest.approx(
        14, abs=0.5
    )
    assert re.search(r"high limit of 56 °C at its usual load on 1 January 2025, 00:5[3-6] UTC", short)
    assert f"Real fault Ann {HOSTILE}: Greased it. {SHOWN_NOTE}" in found["Seen before"]
    assert f"Wrote a note Ordered a bearing. {SHOWN_NOTE}" in found["What people did"]
    assert "flow is not judged" in found[UNJUDGED]
    first = parsed(reports["incident"]).find(".//svg")
    assert first.get("aria-label") == BEARING
    assert {one.get("class") for one in first} >= {"observed", "expected", "limit", "fan", "incident"}


def test_an_ended_incident_has_no_forecast(reports):
    short = sections(reports["ended"])["In short"]
    assert "Ended 1 January 2025, 00:2" in short
    assert "Time left" not in short
    assert 'class="fan"' not in reports["ended"]


def test_an_asset_report_keeps_to_its_period_but_does_not_hide_the_present(reports):
    assert sections(reports["asset"])["answer"].startswith(f"2 incidents in this period. Still going on: {BEARING}")
    assert "Taken as healthy, to learn what to expect: 4,000 samples" in sections(reports["asset"])[UNJUDGED]
    earlier = sections(reports["earlier"])
    assert earlier["answer"] == "No incident in the 2,004 samples that were judged. Incident 2 is going on now."
    assert ("Greased" in earlier["What people did"], "Ordered" in earlier["What people did"]) == (True, False)


def test_a_handover_sorts_the_shift(reports):
    found = sections(reports["handover"])
    assert found["answer"] == (
        "2 incidents open now, 1 not acknowledged, 1 shelved or out of service. In this shift: 2 new, 0 ended. "
        "1 sensor with a trend toward a limit."
    )
    still_open = found["Open now, the most urgent first"]
    assert still_open.index(BEARING) < still_open.index("speed")
    assert BEARING in found["Nearing a limit"]
    assert f"The belt slips. {SHOWN_NOTE}" in found["Shelved now"]
    assert "mixer" in found["Out of service now"]
    assert ("Ordered a bearing" in found["Who did what"], "Greased" in found["Who did what"]) == (True, False)
    assert "1 watch is still learning" in found[UNJUDGED]


def test_they_use_an_operators_words(reports):
    for document in reports.values():
        assert not re.findall(r"nominal|residual|\bbias\b|\de[+-]\d|\bnan\b", text_of(parsed(document)), re.I)


def test_a_browser_shows_names_and_notes_as_text_and_asks_for_nothing(reports, page, tmp_path):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.set_viewport_size({"width": 390, "height": 800})
    for kind in ("incident", "asset", "handover"):
        # Also without its policy, which would hide a mistake in escaping.
        for document in (reports[kind], re.sub("<meta http-equiv[^>]*>", "", reports[kind])):
            (file := tmp_path / "report.html").write_text(document, "utf-8")
            requests.clear()
            page.goto(file.as_uri())
            assert (requests, complaints) == ([file.as_uri()], [])
            assert page.locator("script, img, link, a").count() == 0
            assert all(text in page.inner_text("body") for text in (BEARING, f"Ann {HOSTILE}", SHOWN_NOTE))
            assert page.evaluate("getComputedStyle(document.body).maxWidth") == "860px"
            assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 688, "height": 800})  # A4, less its margins
        assert page.evaluate("document.documentElement.scrollWidth") == 688
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 390, "height": 800})


def test_no_report_is_an_all_clear_over_what_was_not_judged(site):
    reports, nothing = site.engine.reports, "Nothing was judged, so this report cannot say that all is well."
    assert sections(reports.handover())["answer"] == nothing
    site.feed("flow", noise(500))
    learning = sections(reports.asset("flow"))
    assert (learning["answer"], "500 of 500 samples were not judged" in learning[UNJUDGED]) == (nothing, True)
    site.feed("flow", noise(1000, seed=1), first=500)
    site.feed("flow", noise(300, seed=2), first=5100)
    assert sections(reports.asset("flow", span(1100, 1400)))[UNJUDGED] == "Nothing."
    gap = sections(reports.handover(span(1200, 9000)))
    assert gap["answer"] == "No incident in the 600 samples that were judged."
    assert re.findall(r"no samples from .*?, (\S+) UTC to .*?, (\S+) UTC", gap[UNJUDGED]) == [
        ("00:24", "01:25"),
        ("01:29", "02:30"),
    ]
    late = sections(reports.handover())
    assert (late["answer"], late[UNJUDGED]) == (nothing, "No samples from this period are stored for 1 sensor.")
    site.engine.fleet.switch("flow", False, LOCAL_USER)
    assert "1 watch is switched off" in sections(reports.asset("flow", span(1100, 1400)))[UNJUDGED]
    with pytest.raises(NotFoundError):
        reports.asset("pump")


def test_a_gateways_fault_has_a_report_and_an_old_fault_is_new_when_it_is_found(site):
    names = [f"pump {n}/flow" for n in range(3)]
    add_channels(site, names)
    record(site, *(episode(name, 100, 200, kind="stale") for name in names))
    (incident,) = incidents(site)
    found = sections(site.engine.reports.incident(incident.id))
    assert "Likely a gateway or link that 3 sensors share" in found["In short"]
    assert all(name in found["Its alarms"] for name in names)
    assert "No data on 3 channels" in sections(site.engine.reports.handover())["New in this shift"]


def test_a_sensor_beyond_its_limit_has_no_time_left(site):
    site.feed("tank/level", [7.5] * 10)
    site.engine.limits.set("tank/level", high=5, by=LOCAL_USER)
    short = sections(site.engine.reports.incident(1))["In short"]
    assert "How much level: 2.5 beyond its limit" in short
    assert "Time left level: It is beyond its high limit already." in short


def test_late_samples_are_no_all_clear_and_their_incident_is_new_in_the_shift_that_found_it(site):
    values = noise(2000, steps=[(1400, 1500, 5)])
    site.feed("flow", values[:1300])
    site.feed("flow", values[1700:], first=1700)
    site.feed("flow", values[1300:1700], first=1300)
    assert "400 samples are waiting to be judged" in sections(site.engine.reports.asset("flow"))[UNJUDGED]
    site.settle()
    assert "found late" in sections(site.engine.reports.handover())["New in this shift"]
    assert "its samples came late" in sections(site.engine.reports.incident(1))["In short"]
