"""HTML in which users' text stays text. Streamlit's labels and messages render Markdown, so names never go there."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import Literal
from urllib.parse import quote, urlencode

from monitor.core.markup import Content as Content
from monitor.core.markup import Html as Html
from monitor.core.markup import joined as joined
from monitor.core.markup import tag as tag

Tone = Literal["calm", "info", "good", "caution", "warning", "alarm"]
PageName = Literal["fleet", "asset", "incident", "channel", "alarms", "models", "detectability", "data", "settings"]


def link(content: Content, page: PageName, /, *, current: bool = False, **query: object) -> Html:
    """Opens another view without reloading the page. `current` marks the one that is open."""
    given = urlencode({key: value for key, value in query.items() if value is not None}, quote_via=quote, safe="/:")
    address = f"./{'' if page == 'fleet' else page}{'?' if given else ''}{given}"
    return tag("a", content, href=address, data_page=page, aria_current="true" if current else None)


def badge(words: str, tone: Tone = "calm", symbol: str = "") -> Html:
    return tag(f"span.bw-badge.{tone}", tag("i", symbol, aria_hidden="true") if symbol else None, words)


def message(content: Content, tone: Tone = "info") -> Html:
    return tag(f"div.bw-notice.{tone}", content, role="alert" if tone in ("warning", "alarm") else "status")


def table(headings: Sequence[str], rows: Iterable[Sequence[Content]]) -> Html:
    """On a narrow screen, each row of a table with many columns becomes a card."""
    labels = [None, *(one or None for one in headings[1:])]
    body = (
        tag("tr", (tag("td", cell, data_label=label) for label, cell in zip(labels, row, strict=False))) for row in rows
    )
    head = tag("thead", tag("tr", (tag("th", one) for one in headings)))
    return tag("table.bw-table" + ".bw-cards" * (len(headings) > 3), head, tag("tbody", body))


def facts(pairs: Iterable[tuple[str, Content]]) -> Html:
    """Labels with their values; a pair without a value is left out."""
    return tag("dl.bw-facts", (joined(tag("dt", label), tag("dd", value)) for label, value in pairs if value))


def rows_table(look: str, headings: Iterable[Content], rows: Iterable[Html]) -> Html:
    """`rows` are whole `tr` tags. On a narrow screen each becomes a card."""
    head = tag("thead", tag("tr", (tag("th", one) for one in headings)))
    return tag(f"table.bw-table.bw-cards.{look}", head, tag("tbody", rows))


def section(title: str, detail: Content = None) -> Html:
    return tag("h2.bw-section", title, detail and tag("small", detail))


def muted(*contents: Content) -> Html:
    return tag("span.bw-muted", contents)


def tile(label: str, value: str, detail: Content = None, tone: Tone = "calm") -> Html:
    return tag(f"div.bw-tile.{tone}", tag("span", label), tag("strong", value), detail and tag("small", detail))


def tiles(*contents: Content) -> Html:
    return tag("div.bw-tiles", contents)


def in_label(text: str) -> str:
    """For where only Markdown is taken. A code span is the one form in which nothing is linked or replaced."""
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {' '.join(text.split())} {fence}"


def in_chart(text: str) -> str:
    """For a Plotly title, legend or hover text, which take HTML and `%{...}` templates."""
    return escape(text, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")
