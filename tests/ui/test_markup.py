from html.parser import HTMLParser
from urllib.parse import parse_qs, urlsplit

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.ui.fleet.watch_list import sparkline
from monitor.ui.markup import in_chart, in_label, link, tag

NAMES = st.text("<>&\"'`/%{}#?=+ abz", min_size=1)


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        self.close()

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@given(NAMES)
def test_a_name_comes_back_from_a_page_as_it_went_in(name):
    parsed = Parsed(tag("td", [link(name, "channel", channel=name)], title=name))
    cell, (_, anchor) = parsed.tags
    assert cell == ("td", {"title": name})
    assert parse_qs(urlsplit(anchor["href"]).query) == {"channel": [name]}
    assert parsed.text == name


@given(NAMES)
def test_a_name_in_a_chart_is_neither_markup_nor_a_template(name):
    parsed = Parsed(in_chart(name))
    assert (parsed.tags, parsed.text) == ([], name)
    assert "%{" not in in_chart(name)


def test_a_name_cannot_break_out_of_a_label():
    assert in_label("a`` [x](y)\n\nb") == "``` a`` [x](y) b ```"


def test_a_sparkline_takes_flat_and_enormous_values():
    def points(*values):
        return Parsed(sparkline(np.array(values))).tags[1][1]["points"]

    assert points(5.0, 5.0) == "0,12.0 120,12.0"
    assert points(-1.7e308, 1.7e308) == "0,23.0 120,1.0"
