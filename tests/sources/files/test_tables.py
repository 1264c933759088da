"""Files that are more than one plain table, and files of which too little is understood."""

import pytest

from monitor.core.errors import InputError
from monitor.sources.files import FileOptions, read_file
from tests.sources.files.test_formats import xlsx


def rows(value, count=10, start=0):
    return "".join(f"2025-03-14 {at // 60:02}:{at % 60:02},{value}\n" for at in range(start, start + count))


def summary(loaded):
    return {name: (channel.samples, channel.mean) for name, channel in loaded.channels.items()}


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("count", range(42, 49))
def test_tables_are_told_apart_wherever_a_block_ends(load, count):
    meters = [(1, 0), (2, 0), (1, count), (3, 500)]
    text = "\n".join(f"Energy report\nMeter: {n}\n\ntime,use\n{rows(n, count, start)}" for n, start in meters)
    assert summary(load(text)) == {"Meter 1/use": (2 * count, 1), "Meter 2/use": (count, 2), "Meter 3/use": (count, 3)}


@pytest.mark.usefixtures("small_blocks")
def test_a_growing_file_is_not_followed_past_a_title_that_would_be_skipped(tmp_path):
    (path := tmp_path / "log").write_text(f"Meter 1\ntime,x\n{rows(1, 99)}Meter 2\ntime,x\n{rows(2, 99)}")
    with pytest.raises(InputError, match="several tables"):
        read_file(path, FileOptions(), growing=True)


@pytest.mark.parametrize(
    "remark", ["Logger restarted", "Logger restarted\ntime,x,y", "Start,Batch A", "Clock,adjusted", "Set time,by,Ann"]
)
def test_a_remark_begins_no_table(load, remark):
    loaded = load(f"Logger CR300\ntime,x,y\n{rows('1.5,2.5')}{remark}\n{rows('1.5,2.5', start=10)}")
    assert summary(loaded) == {"x": (20, 1.5), "y": (20, 2.5)}


def test_tables_on_one_sheet(load):
    text = f"Pump A\ntime,x\n{rows(1)}\nPump B\ntime,x\n{rows(2)}"
    book = xlsx(log=[line.split(",") for line in text.splitlines()])
    assert summary(load(book)) == {"Pump A/x": (10, 1), "Pump B/x": (10, 2)}


def test_a_wider_table_below_a_narrow_one(load):
    loaded = load(f"time,a\n{rows(1.5)}\ntime,b,c\n{rows('2.5,3.5', 30)}")
    assert summary(loaded) == {"a": (10, 1.5), "b": (30, 2.5), "c": (30, 3.5)}


def test_tables_of_unlike_widths_side_by_side(load):
    loaded = load("time,a,b,time,c\n2025-03-14 10:00,1,2,2025-03-15 10:00,3\n2025-03-14 11:00,1,2,,\n")
    assert summary(loaded) == {"a": (2, 1), "b": (2, 2), "c": (1, 3)}
    assert loaded.samples[-1] == ("c", "2025-03-15T10:00:00Z", 3)


@pytest.mark.parametrize(
    "text",
    [
        f"time,a\n{rows(1, 1000) * 3}time,b,c\n{rows('2,3')}",
        f"time,a\n{rows(1.5, 30)}date,time,b\n{rows(2.5).replace(' ', ',')}",
        f"time,a,quality\n{rows('1.5,Good', 30)}time,b,c\n{rows('2.5,3')}",
    ],
)
def test_a_table_that_does_not_fit_the_first_is_refused(load, text):
    with pytest.raises(InputError, match=r"line (32|3002) begins another table.*split the file"):
        load(text)


def test_each_table_may_have_its_own_start(load):
    loaded = load("".join(f"Start: 2025-03-{day} 10:00\nTime (s),x\n0,1.5\n30,2.5\n\n" for day in (14, 20)))
    assert loaded.times == [f"2025-03-{day}T10:00:{second}Z" for day in (14, 20) for second in ("00", "30")]
    loaded = load("".join(f"Date,2025-03-{day}\nTime,x\n10:00:00,1.5\n10:00:30,2.5\n\n" for day in (14, 20)))
    assert loaded.times == [f"2025-03-{day}T10:00:{second}Z" for day in (14, 20) for second in ("00", "30")]


@pytest.mark.parametrize(
    ("headings", "first", "last"),
    [
        ([f"{at:02}:00-{(at + 1) % 24:02}:00" for at in range(24)], "14T00:00", "15T23:00"),
        ([f"{at // 2 % 24}:{at % 2 * 30:02}" for at in range(1, 49)], "14T00:30", "16T00:00"),
        ([f"kWh {(at + 6) % 24:02}:00" for at in range(24)], "14T06:00", "16T05:00"),
        ([f"{at % 12 or 12}:00 {'AP'[at // 12]}M" for at in range(24)], "14T00:00", "15T23:00"),
        ([f"{at % 12 or 12} {'AP'[at // 12]}M" for at in range(24)], "14T00:00", "15T23:00"),
        ([f"{at:02}00" for at in range(1, 25)], "14T01:00", "16T00:00"),
        ([f"{at}-{at + 1}" for at in range(24)], "14T00:00", "15T23:00"),
        ([f"HE{at:02}" for at in range(1, 25)], "14T00:00", "15T23:00"),
        ([str(at) for at in range(1, 97)], "14T00:00", "15T23:45"),
    ],
)
def test_slots_along_the_header(load, headings, first, last):
    values = [at + 0.5 for at in range(2 * len(headings))]
    days = {14: values[: len(headings)], 15: values[len(headings) :]}
    text = f"Date,{','.join(headings)}\n" + "".join(f"3/{day}/2025,{str(own)[1:-1]}\n" for day, own in days.items())
    loaded = load(text)
    assert list(loaded.values.values()) == [values]
    assert (loaded.times[0], loaded.times[-1]) == (f"2025-03-{first}:00Z", f"2025-03-{last}:00Z")
    assert list(load(text, value_columns=headings[:2]).values) == headings[:2]


def test_days_along_the_header(load):
    loaded = load("Time,2025-03-14,2025-03-15,2025-03-16\n00:00,1,3,5\n12:00,2,4,6\n")
    assert (loaded.values, loaded.times[3]) == ({"value": [1, 2, 3, 4, 5, 6]}, "2025-03-15T12:00:00Z")


@pytest.mark.parametrize(
    ("headings", "cells", "slots", "second"),
    [
        ("Year,Month,Day", "2025,3,14", [f"H{at}" for at in range(1, 25)], "2025-03-14T01"),
        ("Year,Month", "2025,3", [str(at) for at in range(1, 32)], "2025-03-02T00"),
        ("Year", "2025", ["Jan", "Feb", "Mar", "Apr"], "2025-02-01T00"),
    ],
)
def test_the_next_part_of_a_calendar_along_the_header(load, headings, cells, slots, second):
    values = [at + 0.5 for at in range(len(slots))]
    loaded = load(f"{headings},{','.join(slots)}\n{cells},{str(values)[1:-1]}\n")
    assert (loaded.values, loaded.times[1]) == ({"value": values}, f"{second}:00:00Z")


def test_rows_of_a_later_table_with_fewer_time_columns_are_named(load):
    loaded = load("date,time,x\n" + rows(1.5).replace(" ", ",") + "time,y\n" + rows(2.5, 2))
    assert [line for line, _ in loaded.rejected] == [13, 14]


def test_numbered_sensors_with_times_of_their_own_are_no_slots(load):
    assert len(load(f"time,{','.join(map(str, range(1, 25)))}\n" + rows(",".join(["1.5"] * 24))).channels) == 24


def labview(x_columns, separator, starts):
    """Two channels, 25 µs apart, in a segment of three samples for each start."""
    pad, second_x = ("\t", "X_Value\t") if x_columns == "Multi" else ("", "")
    lines = [
        "LabVIEW Measurement",
        f"X_Columns\t{x_columns}",
        "Date\t2025/03/14",
        "Time\t09:59:58.5",
        "***End_of_Header***",
    ]
    for start in starts:
        settings = {
            "Samples": 3,
            "Date": "2025/03/14",
            "Time": start,
            "X_Dimension": "Time",
            "X0": 0.0,
            "Delta_X": "2.5E-5",
        }
        lines += ["\t", "Channels\t2", *(f"{label}\t{value}\t{pad}{value}\t" for label, value in settings.items())]
        lines += [f"Y_Unit_Label\tV\t{pad}g\t", "***End_of_Header***\t", f"X_Value\tVolts\t{second_x}Accel\tComment"]
        for at in range(3):
            x = "" if x_columns == "No" else f"{at * 2.5e-5:.6f}"
            lines.append(f"{x}\t{at}.250000\t{pad and x + pad}{at}.500000")
    return "\n".join(lines).replace("\t", separator) + "\n"


@pytest.mark.parametrize("starts", [["10:00:00.0"], ["10:00:00.0", "10:00:07.0"]], ids=["one segment", "two"])
@pytest.mark.parametrize(("separator", "decimal"), ["\t.", "\t,", ",."])
@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_the_forms_of_labview(load, x_columns, separator, decimal, starts):
    loaded = load(labview(x_columns, separator, starts).replace(".", decimal))
    assert loaded.units == {"Volts": "V", "Accel": "g"}
    assert loaded.values == {"Volts": [0.25, 1.25, 2.25] * len(starts), "Accel": [0.5, 1.5, 2.5] * len(starts)}
    assert loaded.times == [f"2025-03-14T{start[:8]}{part}Z" for start in starts for part in ("", ".000025", ".000050")]
    assert loaded.rejected == []


@pytest.mark.parametrize(
    "line", ["Sample rate: 0.1 Hz", "Sampling rate (Hz),0.1", "Interval (ms),10000", "Log interval,00:00:10"]
)
def test_the_period_above_a_table(load, line):
    assert load(f"Recorded: 2025-03-14 10:00\n{line}\n\na,b\n1.5,2\n2.5,1\n").times[1] == "2025-03-14T10:00:10Z"


@pytest.mark.parametrize(
    ("cells", "columns"),
    [("2025,73,100{}", "2+3+4"), ("2025,3,14,10,{}", "2+3+4+5+6"), ("2025,73,1000,{}", "2+3+4+5")],
)
def test_a_time_in_columns_with_no_headings_is_asked_about(load, cells, columns):
    text = "".join(f"101,{cells.format(at)},{at}.5\n" for at in range(6))
    with pytest.raises(InputError, match=r"looks like a date.*--time-column 2\+3\+4"):
        load(text)
    loaded = load(text, time_column=columns)
    assert (loaded.times[0], len(loaded.times), len(loaded.channels)) == ("2025-03-14T10:00:00Z", 6, 2)
    assert load(text, time_column="none").times[0] == "1970-01-01T00:00:00Z"


@pytest.mark.parametrize(
    "text",
    [
        "week,x\nfrom 2025-03-14,1.5\nfrom 2025-03-21,2.5\n",
        "x,y\n1.5,1741946400\n2.5,1741946460\n",
        "x,y\n1.5,20250314\n2.5,20250315\n",
        "45730.25,1.5\n45730.5,2.5\n",
        "Month,Day,x\n3,14,1.5\n3,15,2.5\n",
        "Trial of 14 March 2025\nTime (s),x\n0,1.5\n1,2.5\n",
    ],
)
def test_a_file_with_something_like_a_date_is_not_dated_to_1970(load, text):
    with pytest.raises(InputError, match="--start"):
        load(text)
    assert load(text, start="2025-03-14", time_column="none").times[0] == "2025-03-14T00:00:00Z"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            rows(1) + rows(2),
            "10 of 20 rows would be dropped: their times came before, with other values, as on line 12",
        ),
        (rows(1) + "day 3,2\n" * 11, '11 of 21 rows would be dropped: line 12: column "time": "day 3" is not a time'),
        (rows(1, 1100) + rows(2, 1200).replace(",", ";"), "line 1102: the row's cells are separated unlike"),
        (rows(1) + rows("2*", 10, 10), r'most values would be dropped: line 12, column "x": "2\*" is not a number'),
    ],
    ids=["repeated times", "bad times", "another separator", "bad numbers"],
)
def test_most_rows_are_dropped_only_when_that_is_accepted(load, text, cause):
    with pytest.raises(InputError, match=f"{cause}.*--dropped-rows accept"):
        load(f"time,x\n{text}")
    assert load(f"time,x\n{text}", dropped_rows="accept").channels["x"].mean == 1


def test_rows_that_are_there_twice_are_no_loss(load):
    assert summary(load("time,x\n" + rows(1) * 3)) == {"x": (10, 1)}


@pytest.mark.parametrize("separator", ",;\t ")
def test_the_limit_of_columns_is_named(load, separator):
    with pytest.raises(InputError, match="500,000 columns; the limit is 20,000"):
        load(separator.join(f"c{at}" for at in range(500_000)) + "\n" + separator.join(["1"] * 500_000) + "\n")


@pytest.mark.parametrize(
    "text", ["[" * 5000 + "]" * 5000, '{"a":' * 5000 + "1" + "}" * 5000, "[\n" * 5000], ids=list("abc")
)
def test_the_limit_of_nesting_is_named(load, text):
    with pytest.raises(InputError, match="the limit is 64 levels"):
        load(text)
