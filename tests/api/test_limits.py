import asyncio
import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from starlette.requests import Request

from monitor.api import asgi, bodies, routes, sign_in, wire
from monitor.api.handlers import series
from monitor.cli import server
from monitor.core.errors import InputError, UnavailableError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.live import writer
from monitor.engine.services import alarm_actions
from monitor.engine.settings import Settings
from monitor.sources import batch, json_samples, json_values, line_protocol, mqtt_payload
from monitor.sources.files import FileOptions, encoding, formats, read_file, record_table, table, workbook
from monitor.sources.files import series as file_series
from monitor.watch.config import WatchConfig
from testbed.limits import QUICK, ask
from tests.conftest import ROOT
from tests.engine.site import Site, noise, span


@pytest.mark.parametrize("case", QUICK, ids=lambda case: case.name)
def test_a_request_past_a_limit_is_told_which(site, case):
    status, text = ask(site, case)
    assert (status, case.words in text) == (case.status, True), text


def test_the_manual_gives_the_limits_of_the_code():
    def mib(size):
        return size >> 20

    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    limits = {
        "A body of samples": [mib(routes.LARGEST_BODY["samples"])],
        "A file as a body": [mib(routes.LARGEST_BODY["file"])],
        "Any other body": [mib(routes.LARGEST_BODY["json"])],
        "A sign-in form": [sign_in.LARGEST_FORM >> 10],
        "A pause within a body": [bodies.LONGEST_PAUSE_S],
        "Samples or lines in a request": [json_samples.MOST_SAMPLES],
        "JSON of samples": [json_samples.MOST_JSON_CONTAINERS, json_samples.MOST_JSON_VALUES],
        "JSON nesting": [json_values.DEEPEST_JSON],
        "A point of line protocol": [line_protocol.LONGEST_POINT],
        "An MQTT payload": [mib(mqtt_payload.LARGEST_PAYLOAD_BYTES)],
        "A name": [batch.LONGEST_NAME],
        "A unit": [json_samples.LONGEST_UNIT],
        "A note or reason": [alarm_actions.LONGEST_NOTE],
        "An upload on the Data page": [server.UPLOAD_MB],
        "A gzip or zip file, unpacked": [
            formats.LARGEST_RATIO,
            mib(formats.ALWAYS_UNPACKED_BYTES),
            formats.NEVER_UNPACKED_BYTES >> 30,
        ],
        "A workbook, unpacked": [mib(workbook.LARGEST_UNPACKED_BYTES)],
        "A sheet": [workbook.MOST_CELLS],
        "A file that is one JSON list": [
            mib(record_table.LARGEST_LIST_BYTES),
            record_table.MOST_LIST_CONTAINERS,
            record_table.MOST_LIST_VALUES,
        ],
        "A line of a file": [mib(encoding.LONGEST_LINE_BYTES)],
        "A file's width": [table.MOST_COLUMNS, file_series.MOST_CHANNELS],
        "Channels": [defaults["most_channels"]],
        "A nominal set": [defaults["largest_nominal"]],
        "The range of a chart or series": [defaults["largest_query"]],
        "Points in a series": [series.MOST_POINTS],
        "A page of a list": [wire.LONGEST_PAGE],
        "Senders under way": [asgi.MOST_SENDERS, mib(asgi.MOST_HELD_BYTES)],
        "The writer's queue": [writer.QUEUED_REQUESTS, writer.QUEUED_SAMPLES],
        "Sign-ins waiting": [sign_in.MOST_WAITING],
    }
    manual = (ROOT / "docs" / "limits.md").read_text("utf-8").partition("## Cost")[0]
    stated = {
        name: [int(number.replace(",", "")) for number in re.findall(r"\d+(?:,\d{3})*", limit)]
        for name, limit in re.findall(r"^\| (.+?) \| (\d.*?) \|", manual, re.MULTILINE)
    }
    assert stated == limits


def shape(value):
    """Depth and containers, by a plain walk."""
    if not isinstance(value, list | dict):
        return 0, 0
    inner = [shape(one) for one in (value.values() if isinstance(value, dict) else value)]
    return 1 + max((depth for depth, _ in inner), default=0), 1 + sum(count for _, count in inner)


TEXT = some.text('"\\[]{},a\u225b', max_size=6)
DOCUMENTS = some.recursive(TEXT, lambda inner: some.lists(inner) | some.dictionaries(TEXT, inner), max_leaves=12)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(DOCUMENTS, some.sampled_from(["utf-8", "utf-16"]), some.sampled_from([3, 1 << 20]))
def test_json_is_measured_exactly_whatever_its_strings_hold(document, codec, piece):
    def text(value):
        return json.dumps(value, ensure_ascii=False).encode(codec)

    while shape(document)[0] < json_values.DEEPEST_JSON:
        document = [document]
    containers = shape(document)[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_values, "_PIECE", piece)
        assert json_values.load_json(text(document), containers) == document
        with pytest.raises(InputError, match="objects and lists"):
            json_values.load_json(text(document), containers - 1)
        with pytest.raises(InputError, match="levels"):
            json_values.load_json(text([document]))


def test_a_point_of_many_short_lines_is_bounded_too(monkeypatch):
    monkeypatch.setattr(line_protocol, "LONGEST_POINT", 20)
    parsed = line_protocol.parse_lines(b'a s="\n",v=1 12345678\nb s="\n",v=1 1234567890\n', "s", 0)
    assert (parsed.batch.names, parsed.batch.time_us.tolist()) == (("a/v",), [12345678_000_000])


def test_a_sender_that_goes_quiet_is_dropped(monkeypatch):
    monkeypatch.setattr(bodies, "LONGEST_PAUSE_S", 0)
    request = Request({"type": "http", "headers": []}, asyncio.Event().wait)
    with ThreadPoolExecutor() as pool, pytest.raises(UnavailableError, match="paused"):
        pool.submit(asyncio.run, bodies.read_body(request, 100, print)).result()


def test_every_way_to_a_nominal_set_has_its_limit(tmp_path):
    site = Site(tmp_path / "home", largest_nominal=100)
    (path := tmp_path / "log.csv").write_text("time,b\n" + "".join(f"{10**9 + n},{n % 7}\n" for n in range(200)))
    with site.engine as engine, read_file(path, FileOptions(timezone="UTC")) as reading:
        site.feed("a", noise(200))
        engine.fleet.create("within", WatchConfig(channels=("a",)), LOCAL_USER, span(0, 99))
        with pytest.raises(InputError, match="largest_nominal"):
            engine.fleet.create("past", WatchConfig(channels=("a",)), LOCAL_USER, span(0, 100))
        with pytest.raises(InputError, match="largest_nominal"):
            engine.import_file(reading, LOCAL_USER, 101)
