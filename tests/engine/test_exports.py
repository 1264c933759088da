import csv
import io
import math

import pandas as pd
import pytest

from monitor.engine.engine import Engine
from monitor.engine.services.exports import as_plain_text
from monitor.sources.batch import BatchBuilder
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
