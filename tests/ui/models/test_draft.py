import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.core.errors import InputError
from monitor.ui.models.draft import Ranges
from monitor.ui.models.watch_form import count_or_duration, tolerance_fields
from monitor.ui.models.wording import settings_in_words
from monitor.watch.config import WatchConfig
from monitor.watch.selection import Span

MARKS = st.tuples(st.sampled_from(["replace", "include", "exclude"]), st.integers(0, 30), st.integers(0, 10))


@given(st.lists(MARKS, max_size=8))
def test_the_latest_word_on_a_stretch_holds(marks):
    ranges, times = Ranges(), set()
    for how, start, length in marks:
        ranges.mark(how, Span(start_us=start, end_us=start + length))
        marked = set(range(start, start + length + 1))
        times = {"replace": marked, "include": times | marked, "exclude": times - marked}[how]
    spans = ranges.selection.spans() if ranges.selection else []
    assert {time for span in spans for time in range(span.start_us, span.end_us + 1)} == times


def test_typed_settings_are_read_as_meant():
    assert [count_or_duration(text) for text in ("10,000", " 30d ")] == [10_000, "30d"]
    assert tolerance_fields("0.5; 2", 2) == {"tolerance": "auto", "tolerances": [0.5, 2]}
    assert tolerance_fields("0", 2) == {"tolerance": 0, "tolerances": ()}


@pytest.mark.parametrize("text", ["0,5", "-1", "nan", "inf", "1; 2; 3", "wide"])
def test_a_doubtful_tolerance_is_refused(text):
    with pytest.raises(InputError, match="is not a tolerance"):
        tolerance_fields(text, 2)


def test_inputs_alone_are_described_as_a_state_space_model():
    words = settings_in_words(WatchConfig(channels=("contents",), inputs=("heater",)))
    assert (words["State space"], words["Density"]) == ("identified from the data", "")
