"""The one renderer: a report's contents as an HTML document."""

import re
from datetime import tzinfo

from monitor.alarms.plain_words import day_and_time
from monitor.core.markup import Content, Html, tag
from monitor.reports.contents import Chart, Facts, Part, Report, Table
from monitor.reports.style import POLICY, STYLE
from monitor.reports.svg import figure

_SHORT_WORD = 16  # letters; a longer word may be broken to fit its column
# Control characters, those that turn the direction of the text around them, and what is not Unicode.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def render(report: Report) -> str:
    """What was not judged always stands right below the answer."""
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{report.kind}: {report.title}"),
        tag("style", Html(STYLE)),
    ]
    unjudged = tag("ul", (tag("li", one) for one in report.unjudged)) if report.unjudged else tag("p", "Nothing.")
    body = [
        tag("header", tag("p", report.kind), tag("h1", report.title), tag("p", report.period)),
        tag("p.answer.attention" if report.needs_attention else "p.answer", report.answer),
        tag("aside.unjudged", tag("h2", "What was not judged"), unjudged),
        *(
            tag("section", tag("h2", section.title), (_part(part, report.zone) for part in section.parts))
            for section in report.sections
            if section.parts
        ),
        tag("footer", f"Made by biaswatch on {day_and_time(report.made_us, report.zone)}."),
    ]
    document = tag("html", tag("head", head), tag("body", body), lang="en")
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", f"<!DOCTYPE html>\n{document}\n")


def _part(part: Part, zone: tzinfo) -> Content:
    if isinstance(part, Chart):
        return figure(part, zone)
    if isinstance(part, Table):
        return _table(part)
    if isinstance(part, Facts):
        return tag("dl", ([tag("dt", label), tag("dd", value)] for label, value in part.pairs if value))
    return tag("p", part)


def _table(table: Table) -> Content:
    if not table.rows:
        return tag("p.absent", table.if_empty)
    used = [n for n in range(len(table.headings)) if any(row[n] for row in table.rows)]
    head = tag("thead", tag("tr", (tag("th", table.headings[n]) for n in used)))
    body = tag("tbody", (tag("tr", (_cell(row[n]) for n in used)) for row in table.rows))
    cut = f"These are {len(table.rows):,} of {table.total:,}." if table.total > len(table.rows) else None
    return [tag("div.wide", tag("table", head, body)), cut and tag("p.absent", cut)]


def _cell(text: str) -> Html:
    return tag("td.long" if any(len(word) > _SHORT_WORD for word in text.split()) else "td.short", text)
