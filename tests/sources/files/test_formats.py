import gzip
import io
import zipfile
from datetime import UTC, date, datetime, time
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from monitor.core.errors import InputError
from monitor.core.installation import APP_FOLDER
from monitor.sources.files import formats, read_file, workbook
from tests.sources.samples import Loaded

EXAMPLES = APP_FOLDER / "data" / "examples"
MOMENT, ISO = datetime.fromisoformat("2025-03-14 10:00"), "2025-03-14T10:00:00Z"


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def zipped(**members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def test_the_examples_agree_with_pandas():
    wide = pd.read_csv(EXAMPLES / "wide.csv", index_col=0)
    for name in ("wide.csv", "workbook.xlsx"):
        loaded = Loaded(EXAMPLES / name)
        assert {f"{name} ({unit})": loaded.values[name] for name, unit in loaded.units.items()} == wide.to_dict("list")
    long = pd.read_csv(EXAMPLES / "long.csv")
    assert Loaded(EXAMPLES / "long.csv").samples == list(zip(long.channel, long.time, long.value, strict=True))


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        *(
            (code, "Kühlöl (°C)")
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman")
        ),
        ("cp1252", "Température d'entrée (°C)"),
        ("cp1250", "Ciśnienie oleju łożyska (°C)"),
        ("cp1251", "Температура подшипника насоса (°C)"),
        ("cp932", "ポンプの軸受温度 (°C)"),
        ("gbk", "水泵轴承温度 (°C)"),
    ],
)
def test_encodings(load, encoding, heading):
    assert load(f"time,{heading}\r\n{ISO},1.5\r\n".encode(encoding)).units == {heading.removesuffix(" (°C)"): "°C"}


def test_a_guessed_encoding_is_noted_and_can_be_given(load):
    content = f"time,Πίεση\n{ISO},1.5\n".encode("iso8859_7")
    assert "--encoding" in load(content).notes
    assert list(load(content, encoding="iso8859_7").values) == ["Πίεση"]


def test_a_stray_byte_does_not_change_the_encoding_of_the_rest(load):
    content = f"time,Öl (°C),note\n{ISO},1.5,caf".encode() + b"\xe9\n"
    assert load(content).units == {"Öl": "°C"}


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(log=content)])
def test_packed_files(load, pack):
    assert load(pack(f"time,x\n{ISO},1.5\n".encode())).samples == [("x", ISO, 1.5)]


def test_unpacking_is_bounded(load, monkeypatch):
    monkeypatch.setattr(formats, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    monkeypatch.setattr(workbook, "LARGEST_UNPACKED_BYTES", 1 << 20)
    zeros = b"0\n" * (4 << 20)
    for content in (gzip.compress(zeros), zipped(log=zeros), zipped(**{"xl/workbook.xml": zeros})):
        with pytest.raises(InputError, match=r"limit (of|is) 1 MiB"):
            load(content)


def test_a_far_away_cell_does_not_make_a_huge_sheet(load):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    cells = "<c><v>1</v></c>"
    bare = zipped(**{"xl/workbook.xml": "", "sheet": f'<row>{cells * 16_384}</row><row r="1048576">{cells}</row>'})
    for content in (saved.getvalue(), bare):
        with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns; the limit"):
            load(content)


@pytest.mark.parametrize(
    "content",
    [gzip.compress(b"time,x\n" * 100), xlsx(log=[["x"], [1]]), as_parquet(x=[1.0])],
    ids=["gz", "xlsx", "parquet"],
)
def test_a_file_that_is_cut_short_says_so(load, content):
    with pytest.raises(InputError, match="damaged"):
        load(content[:-9])


def test_a_missing_file_says_so(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*gone\.csv"):
        read_file(tmp_path / "gone.csv")


def test_a_workbook_is_read_from_its_longest_table(load):
    log = [
        [],
        [],
        [None, "Date", "Time", "x"],
        *([None, date(2025, 3, 14), time(10, m), x] for m, x in enumerate([1.234, "1,5", "bad", 2])),
    ]
    content = xlsx(Cover=[["Report"]] * 9, Log=log, Summary=[["x"], [7]])
    loaded = load(content)
    assert loaded.values == {"x": [1.234, 1.5, 2]}
    assert loaded.times[0] == ISO
    assert loaded.rejected == [(6, 'column "x": "bad" is not a number')]
    assert 'Sheets left out: "Cover", "Summary"' in loaded.notes
    assert load(content, sheet="Summary").values == {"x": [7]}


@pytest.mark.parametrize(
    "times",
    [
        pa.array([MOMENT], pa.timestamp("ns")),
        pa.array([MOMENT.replace(tzinfo=UTC)], pa.timestamp("ms", "Asia/Tokyo")),
        pa.array([ISO], pa.large_string()),
        pa.array([1741946400_000]),
    ],
)
def test_parquet_types(load, times):
    columns = {"a": pa.array([1.5], pa.float32()), "b": [True], "c": [Decimal("2.5")], "d": [[1]], "e": [b"\xff"]}
    loaded = load(as_parquet(time=times, device=pa.array(["P1"]).dictionary_encode(), **columns))
    assert loaded.samples == [("P1/a", ISO, 1.5), ("P1/b", ISO, 1), ("P1/c", ISO, 2.5)]


def test_parquet_from_pandas_with_its_index(load):
    frame = pd.DataFrame({"x": [1.5, None, 2.5]}, pd.date_range(MOMENT, periods=3, freq="s"))
    assert load(frame.to_parquet()).samples == [("x", ISO, 1.5), ("x", "2025-03-14T10:00:02Z", 2.5)]
    assert list(load(frame.set_axis([3, 4, 5]).rename_axis(None).assign(y=1.5).to_parquet(index=True)).values) == [
        "x",
        "y",
    ]


def test_a_broken_json_line_costs_no_other_and_a_late_key_is_found(load):
    loaded = load('{"time": 1741946400, "x": 1}\n{"time": 17\n{"time": 1741946402, "x": 2, "y": null, "z": true}\n')
    assert loaded.values == {"x": [1, 2], "z": [1]}
    assert [line for line, _ in loaded.rejected] == [2]


@pytest.mark.usefixtures("small_blocks")
def test_progress_and_the_end_of_the_nominal_rows(tmp_path):
    path, fractions = tmp_path / "long.csv", []
    rows = [f"{1741946400 + at},{'slow' if at % 10 == 0 else 'fast'},{at}\n" for at in range(500)]
    path.write_text("time,tag,value\n" + "".join(rows[::-1]))
    with read_file(path, progress=fractions.append) as reading:
        ends_s = {name: end_us / 1e6 - 1741946400 for name, end_us in reading.nominal_end_us(90).items()}
    assert ends_s == {"fast": 99, "slow": 490}
    assert len(fractions) > 5
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
