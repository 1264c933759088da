import csv
import io
import math

import pandas as pd
import pytest

from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.sources.batch import BatchBuilder
from monitor.sources.files import read_file
from monitor.sources.files.own_export import as_plain_text
from monitor.store import samples
from monitor.store.alarms import AlarmFilter
from monitor.watch.selection import Span

ALL_TIME = Span(start_us=0, end_us=10**15)


@pytest.fixture
def engine(tmp_path):
    with Engine(tmp_path) as opened:
        yield opened


@pytest.mark.parametrize("cell", ["=1+1", "+1", "-1+2", "@SUM(A1)", "  =1", "\t=1", "a;=1", 'a;"=1', "a\n=1"])
def test_no_cell_can_start_a_formula_however_a_spreadsheet_splits_it(cell):
    parts = as_plain_text(cell).replace("\n", ";").replace("\t", ";").split(";")
    assert not [part for part in parts if part.strip(' "').startswith(tuple("=+-@"))]
    assert as_plain_text(cell).replace("'", "") == cell


def test_csv_guards_text_but_keeps_numbers_exact_and_parquet_keeps_all(engine):
    builder = BatchBuilder()
    builder.add(0, '=1+1, "x"', 1, -0.1 - 0.2, unit="°C")
    builder.add(1, "a-b=c", 2, math.nan, good=False)
    engine.inflow.ingest(builder.build(), "test")
    text = b"".join(engine.exports.samples(ALL_TIME, (), None, "csv")).decode()
    assert list(csv.reader(io.StringIO(text))) == [
        ["time", "channel", "value", "unit", "quality"],
        ["1970-01-01T00:00:00.000001Z", '\'=1+1, "x"', repr(-0.1 - 0.2), "°C", "good"],
        ["1970-01-01T00:00:00.000002Z", "a-b=c", "", "", "bad"],
    ]
    frame = pd.read_parquet(io.BytesIO(b"".join(engine.exports.samples(ALL_TIME, (), None, "parquet"))))
    assert list(frame["channel"]) == ['=1+1, "x"', "a-b=c"]


ODD_NAMES = [
    *("1001", "007", "1.0", "motor/current (A)", "+24V supply", "'+24V supply", "a;=1", "a;'-b", "NaN", "true"),
    *("Total", "time", "# 1", " padded ", "padded", "two  spaces", "Ｆｕｌｌ", "e\u0301", "a\xa0b", "/a//b/", 'x, "y"'),
    *("a=1 b=2", "a;b;c;d;e;f", "2025-03-14 10:00", "level %", "LEVEL %"),
]


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("names", [ODD_NAMES, ["1001", "1002"], ["a=1 b=2 c=3"]], ids=["odd", "numbers", "pairs"])
def test_an_export_is_imported_as_it_was(engine, tmp_path, names, form):
    builder, units = BatchBuilder(), ["", "A", "-", "[x]", "none", "=1", "°C"]
    builder.add(0, "404", 1, math.nan, good=False)
    for at, name in enumerate(names):
        for step, value in enumerate([1.234, -9999, 9.9e37, 120]):
            builder.add(0, name, 10**12 + step, value, good=step != 1, unit=units[at % len(units)])
    engine.inflow.ingest(builder.build(), "test")
    (path := tmp_path / "export").write_bytes(b"".join(engine.exports.samples(ALL_TIME, (), None, form)))

    def stored(site):
        frame = pd.read_parquet(io.BytesIO(b"".join(site.exports.samples(ALL_TIME, (), None, "parquet"))))
        return frame.sort_values(["channel", "time"], ignore_index=True)

    with Engine(tmp_path / "other") as other, read_file(path) as reading:
        other.import_file(reading, LOCAL_USER, None)
        assert set(stored(other)["channel"]) == {"404", *names}
        pd.testing.assert_frame_equal(stored(other), stored(engine))


def test_a_long_export_comes_in_pieces_and_in_time_order(engine, monkeypatch):
    builder = BatchBuilder()
    for n in reversed(range(900)):
        builder.add(n, f"pump/{n % 3}", n, n)
    engine.inflow.ingest(builder.build(), "test")
    monkeypatch.setattr(samples, "CHUNK_SAMPLES", 100)
    pieces = list(engine.exports.samples(Span(start_us=10, end_us=809), (), "pump", "parquet"))
    assert len(pieces) > 5
    assert list(pd.read_parquet(io.BytesIO(b"".join(pieces)))["value"]) == list(range(10, 810))


def test_an_empty_export_still_has_its_columns(engine):
    assert engine.exports.alarms_csv(AlarmFilter()).decode("utf-8-sig").startswith("id,asset,watch,channel,kind,state")
    frame = pd.read_parquet(io.BytesIO(b"".join(engine.exports.alarms(AlarmFilter(), "parquet"))))
    assert (len(frame), "raised_at" in frame) == (0, True)
