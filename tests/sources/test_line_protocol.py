import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point

from monitor.core.errors import InputError, TooLargeError
from monitor.sources import line_protocol
from monitor.sources.line_protocol import parse_lines
from monitor.sources.plain_lines import read_plain_lines
from tests.sources.samples import samples_of

NOW_US, NOW = 1_741_946_400_000_000, "2025-03-14T10:00:00Z"


def parse(text, precision="ns"):
    return parse_lines(text.encode(), precision, NOW_US)


def named_values(parsed):
    return [(name, value) for name, _, value in samples_of(parsed.batch)]


def test_the_name_is_measurement_tag_values_by_key_and_field():
    assert named_values(parse("pump,site=north,line=2 flow=1.5,temp=2 1")) == [
        ("pump/2/north/flow", 1.5),
        ("pump/2/north/temp", 2),
    ]


def test_every_field_type():
    parsed = parse('m a=-1.5e3,b=-7i,c=18446744073709551615u,d=t,e=FALSE,f="x=1, \\"y\\" \\\\",g=.5,h=1.')
    assert [value for _, value in named_values(parsed)] == [-1500, -7, 2.0**64, 1, 0, 0.5, 1]
    assert parsed.skipped_strings == 1


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (r"my\ pump\,1,tag\ key=a\=b\,c\ d flow\ rate=1", "my pump,1/a=b,c d/flow rate"),
        (r'a=b,id="x" "f"=1', 'a=b/"x"/"f"'),
        (r"m,path=C:\dir\\sub f=1", r"m/C:\dir\\sub/f"),
        (r"m,host=\\srv f=1", r"m/\\srv/f"),
        (r"m,host=\srv f=1", r"m/\srv/f"),
        (r"m\\1,a=b\\,c f\\\ g=1", r"m\\1/b\,c/f\\ g"),
        ("  m,t=🍭   f=1   5  \r", "m/🍭/f"),
    ],
)
def test_escaping(line, name):
    assert named_values(parse(line)) == [(name, 1)]


def test_the_status_that_telegraf_reports_for_an_opc_ua_node_is_its_quality():
    marks = ["The operation succeeded. StatusGood (0x0)", "OK (0x0)", "StatusBadSensorFailure (0x808C0000)", "Bad"]
    batch = parse("\n".join(f'opcua Quality="{mark}",flow=0 {at}' for at, mark in enumerate(marks))).batch
    assert list(batch.good) == [True, True, False, False]


@pytest.mark.parametrize(("precision", "zeros"), [("s", 0), ("ms", 3), ("us", 6), ("ns", 9)])
def test_precision(precision, zeros):
    assert samples_of(parse(f"m f=1 1741946401{'0' * zeros}\nm f=2", precision).batch) == [
        ("m/f", "2025-03-14T10:00:01Z", 1),
        ("m/f", NOW, 2),
    ]


def test_comments_blank_lines_and_line_ends_in_strings_keep_the_line_numbers():
    parsed = parse('# note\n\nm s="one\nm f=9 1",f=1 1\nm f=2 2\n')
    assert (list(parsed.batch.index), list(parsed.batch.value), parsed.batch.rejected) == ([3, 5], [1, 2], ())


@pytest.mark.parametrize(
    "line",
    [
        *("m", "m 1", "m f= 1", "m =1 1", "m f=1, 1", "m,t f=1", "m,t= f=1", ",t=1 f=1", "m,t=1,t=2 f=1", "m f=1 1 1"),
        *("m f=1 1.5", "m f=1 9223372036854775808", "m f=1.5i", "m f=-1u", "m f=9223372036854775808i", "m f=yes"),
        *("m f=NaN", "m f=inf", "m f=1e999", "m f=1_0", "m f=0x1", 'm f="open', "m g=1,f=x", "m" * 300 + " f=1"),
    ],
)
def test_a_bad_line_is_named_and_costs_no_other(line):
    batch = parse(f'm f=1 1\n{line}\nm s="a",f=2 2').batch
    assert list(batch.value) == [1, 2]
    assert [rejection.index for rejection in batch.rejected] == [2]


def test_limits_and_unknown_precision(monkeypatch):
    with pytest.raises(InputError, match="precision"):
        parse("m f=1", "minutes")
    monkeypatch.setattr(line_protocol, "MOST_SAMPLES", 2)
    with pytest.raises(TooLargeError, match="limit of 2 samples"):
        parse("m a=1,b=2,c=3")


WORDS = st.text('ab, "=é', min_size=1, max_size=6).filter(lambda word: word.strip() == word)
VALUES = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63 - 1) | st.booleans() | st.text()


@given(WORDS, st.dictionaries(WORDS, WORDS, max_size=3), st.dictionaries(WORDS, VALUES, min_size=1, max_size=4))
def test_what_the_official_client_writes_reads_back(measurement, tags, fields):
    point = Point.from_dict({"measurement": measurement, "tags": tags, "fields": fields, "time": NOW_US * 1000})
    parsed = parse(point.to_line_protocol())
    prefix = "/".join([measurement, *(tags[key] for key in sorted(tags))])
    numbers = {f"{prefix}/{key}": float(value) for key, value in fields.items() if not isinstance(value, str)}
    assert dict(named_values(parsed)) == numbers
    assert (parsed.skipped_strings, parsed.batch.rejected) == (len(fields) - len(numbers), ())


def test_random_bytes_give_rejections_that_can_be_sent_back():
    rng = random.Random(0)
    for _ in range(3000):
        body = rng.randbytes(60) if rng.random() < 0.3 else bytes(rng.choices(b'mf1=,. "\\\niu-e\xff', k=30))
        batch = parse_lines(b"m f=1 1\n" + body, "ns", NOW_US).batch
        assert batch.value[0] == 1
        assert all(rejection.reason.encode() for rejection in batch.rejected)


# For each part of a line: what is plain, and what is odd or wrong.
SERIES = (
    ["a", "b,t=1", "a,z=1,y=2", "a,y=2,z=1", r"Line\ 1,t=x\,y", r"a,t\==\ ", "é,t=ü", "a/1", "a=b"],
    ["#a", "a,t", "a,t=1,t=2", "a\\", r"a\b", 'a"', "a\x85", "a\tb", "x" * 254, "x" * 300, "", "\udcff", "a b"],
)
KEYS = ["v", "w", "1/v", "Quality", "ö"], ["", r"a\ b", "a=b", "\x01", "k" * 255]
VALUES = (
    ["1", "-0.5", "1.", "0.1234567890123456789", "1e-400", "1.7E+308", "007", "-3i", "9007199254740993u", "t", "FALSE"],
    ["1e999", "nan", "inf", "+1", ".5", "1_0", "-1u", "1.5i", "9" * 19 + "i", '"Bad"', '"a b"', "", "tru", "\u0661"],
)
STAMPS = ["1", "0", "1741946", "0012"], ["", "-1", "1.5", "9" * 19, "9" * 13, "1 2", " 1", "+1"]


def some_lines(rng, oddness):
    def part(choices):
        return rng.choice(choices[rng.random() < oddness])

    def line():
        fields = ",".join(f"{part(KEYS)}={part(VALUES)}" for _ in range(rng.randint(1, 3)))
        return f"{rng.choice(['', ' '])}{part(SERIES)} {fields} {part(STAMPS)}"

    return "".join(line() + rng.choice(["\n", "\r\n", "\n\n", " \n"]) for _ in range(rng.randint(1, 4)))


def test_reading_by_columns_gives_what_reading_line_by_line_gives(monkeypatch):
    rng, taken = random.Random(0), []
    monkeypatch.setattr(
        line_protocol, "read_plain_lines", lambda *given: taken.append(read_plain_lines(*given)) or taken[-1]
    )
    for oddness in [0] * 100 + [0.06] * 900:
        body, precision = some_lines(rng, oddness).encode(errors="surrogateescape"), rng.choice(["ns", "ms", "s"])
        found = []
        for fewest in (0, 1000):
            monkeypatch.setattr(line_protocol, "_BY_COLUMNS_FROM", fewest)
            found.append(parse_lines(body, precision, NOW_US))
        assert oddness or taken[-1], body
        assert found[0].skipped_strings == found[1].skipped_strings
        np.testing.assert_equal(vars(found[0].batch), vars(found[1].batch), str(body))
