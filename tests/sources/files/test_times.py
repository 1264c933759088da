import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from monitor.core.errors import InputError

BERLIN = "Europe/Berlin"


def table(times, heading="time"):
    return f"{heading};x\n" + "".join(f"{time};{at}.5\n" for at, time in enumerate(times))


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-14T13:05:09Z",
        "2025-03-14 14:05:09+01:00",
        "2025-03-14T08:05:09.000000000-0500",
        "2025-03-14 14:05:09 CET",
        "2025-03-14 14:05:09 +0100 CET",
        "2025-03-14T14:05:09+01:00[Europe/Berlin]",
        "2025/3/14 13:05:09",
        "2025.03.14.13.05.09",
        "2025-03-14_13-05-09",
        "2025年3月14日 13:05:09",
        "14.03.2025 13:05:09,000",
        "14/03/2025, 13:05:09",
        "3/14/2025 1:05:09 PM",
        "3/14/25 1:05:09\u202fp.m.",
        "03/14/2025 13:05:09:000",
        "14-Mar-2025 13:05:09",
        "14. März 2025 13:05:09",
        "March 14, 2025 1:05:09 pm",
        "Mar 14, 2025 @ 13:05:09.000",
        "Fri, 14 Mar 2025 13:05:09 GMT",
        "Fri Mar 14 13:05:09 2025",
        "Fri Mar 14 2025 14:05:09 GMT+0100 (Central European Standard Time)",
        "14MAR2025:13:05:09",
        "13:05:09 14/03/2025",
        "20250314T130509Z",
        "20250314 13:05:09",
        "20250314130509",
        "1741957509",
        "1741957509.0",
        "1.741957509E+09",
        "1741957509000",
        "1741957509000000",
        "1741957509000000000",
        "3824802309",
        "45730.54524306",
        "45730,545243",
    ],
)
def test_each_spelling_of_a_time(load, text):
    assert load(table([text])).times == ["2025-03-14T13:05:09Z"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Date;Time", "14.03.2025;13:05:00"),
        ("Time;Date", "1:05 PM;3/14/2025"),
        ("Date;Time", "2025-03-14 00:00:00;13:05"),
        ("Date;Time", "20250314;130500"),
        ("Date;Time", "45730;0.545138889"),
        ("Date;Time", "14/03/25;13.05.00"),
        ("Time;Zone", "2025-03-14 09:05;EDT"),
        ("Time;UTC offset", "2025-03-14 14:05;+01:00"),
        ("Date;Time;AM/PM", "3/14/2025;1:05:00;PM"),
        ("Year;DOY;Hour", "2025;73;1305"),
        ("Year;Month;Day;Hour;Minute", "2025;3;14;13;5"),
        ("Year;Month;Day;Time", "2025;3;14;13:05"),
        ("Day;Month;Year;HHMM", "14;Mar;2025;1305"),
        ("Year;Day of Year;PST", "2025;73;505"),
        ("Year;Julian Day;Hour_Minute;Seconds", "2025;73;1305;0"),
        ("Year;Day;Time", "2025;73;13:05:00"),
        ("Year;DOY", "2025;73.545138889"),
        ("Date;Hour;Minute", "2025-03-14;13;5"),
        ("YEAR;JDAY;LST", "2025;73;1305"),
        ("LST_DATE;LST_TIME", "20250314;1305"),
        ("mst;doy;year", "605;73;2025"),
        ("Date;MST", "3/14/2025;06:05"),
    ],
)
def test_a_time_in_several_columns(load, heading, cells):
    loaded = load(table([cells], heading))
    assert loaded.samples == [("x", "2025-03-14T13:05:00Z", 0.5)]
    assert load(table([cells], heading), **loaded.reading.layout.model_dump()).samples == loaded.samples


def test_hours_and_minutes_that_a_spreadsheet_has_grouped_and_summed(load):
    loaded = load('Year,DOY,Time,x\n2025,73,950,1.5\n2025,73,"1,000",2.5\nTotal,146,"2,990",4\n')
    assert loaded.times == ["2025-03-14T09:50:00Z", "2025-03-14T10:00:00Z"]


def test_noon_midnight_and_24_o_clock(load):
    loaded = load(table(["3/14/2025 12:00 AM", "3/14/2025 12:00 PM", "3/14/2025 24:00"]))
    assert loaded.times == ["2025-03-14T00:00:00Z", "2025-03-14T12:00:00Z", "2025-03-15T00:00:00Z"]


def test_nanoseconds_keep_their_microseconds(load):
    assert load(table([1741957509123456789])).times == ["2025-03-14T13:05:09.123456Z"]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(("last", "first"), [("13/02", "2025-02-01T00:00:00Z"), ("01/13", "2025-01-02T00:00:00Z")])
def test_the_last_row_can_settle_the_date_order(load, last, first):
    times = [f"01/02/2025 {at // 60:02}:{at % 60:02}" for at in range(300)] + [f"{last}/2025 00:00"]
    assert load(table(times)).times[0] == first


@pytest.mark.parametrize(
    ("times", "first"),
    [
        (["10/9/90 23:50", "10/9/90 23:55", "10/10/90 0:00"], "1990-10-09T23:50:00Z"),
        (["10/9/90 23:50", "10/9/90 23:55", "11/9/90 0:00"], "1990-09-10T23:50:00Z"),
        (["25/03/14 23:50", "25/03/14 23:55", "25/03/15 0:00"], "2025-03-14T23:50:00Z"),
    ],
)
def test_the_spacing_over_midnight_can_settle_the_date_order(load, times, first):
    assert load(table(times)).times[0] == first
    assert load(table(times[::-1])).times[0] == first


@pytest.mark.parametrize(
    "times", [["01/02/2025 10:00", "01/02/2025 10:01"], [f"{day:02}/02/2025" for day in range(1, 13)]]
)
def test_a_date_order_that_nothing_settles_is_asked_for(load, times):
    with pytest.raises(InputError, match=r'line 2, column "time": "01/02/2025.*--date-order dmy or --date-order mdy'):
        load(table(times))
    assert load(table(times), date_order="mdy").times[0].startswith("2025-01-02")
    assert load(table(times, "time (dd/mm/yyyy)")).times[0].startswith("2025-02-01")


def test_a_column_with_both_date_orders_is_refused(load):
    with pytest.raises(InputError, match="day first on line 2 but month first on line 3"):
        load(table(["13/01/2025", "01/14/2025", "01/02/2025"]))


def test_a_bad_time_costs_only_its_row(load):
    loaded = load(table(["2025-02-30 10:00", "2025-03-01 10:00", "", "soon", "2025-03-01 10:01"]))
    assert loaded.values == {"x": [1.5, 4.5]}
    assert loaded.rejected == [
        (2, 'column "time": "2025-02-30 10:00" is not a time'),
        (4, 'column "time": the time is missing'),
        (5, 'column "time": "soon" is not a time'),
    ]


REPEATED_HOUR = [f"2025-10-26 {clock}" for clock in ("02:00", "02:30", "02:00", "02:30", "03:00")]
HALF_HOURS = [f"2025-10-26T{clock}:00Z" for clock in ("00:00", "00:30", "01:00", "01:30", "02:00")]


def test_the_hour_that_comes_twice_gives_samples_in_order(load):
    loaded = load(table(REPEATED_HOUR), timezone=BERLIN)
    assert (loaded.times, loaded.values["x"]) == (HALF_HOURS, [0.5, 1.5, 2.5, 3.5, 4.5])


def test_the_repeated_hour_newest_first_or_sorted_by_the_clock(load):
    newest_first = load(table(REPEATED_HOUR[::-1]), timezone=BERLIN)
    assert (newest_first.times, newest_first.values["x"]) == (HALF_HOURS, [4.5, 3.5, 2.5, 1.5, 0.5])
    by_the_clock = load(table(sorted(REPEATED_HOUR)), timezone=BERLIN)
    assert (by_the_clock.times, by_the_clock.values["x"]) == (HALF_HOURS, [0.5, 2.5, 1.5, 3.5, 4.5])


def test_the_repeated_hour_is_settled_for_each_channel(load):
    loaded = load(
        "tag,time,value\n" + "".join(f"{tag},{time},1\n" for tag in "ab" for time in REPEATED_HOUR), timezone=BERLIN
    )
    assert loaded.samples == [(tag, time, 1) for time in HALF_HOURS for tag in "ab"]


def test_a_time_that_never_existed_is_rejected_by_name(load):
    loaded = load(table(["2025-03-30 01:30", "2025-03-30 02:30", "2025-03-30 03:30"]), timezone=BERLIN)
    assert loaded.times == ["2025-03-30T00:30:00Z", "2025-03-30T01:30:00Z"]
    assert loaded.rejected == [
        (3, 'column "time": "2025-03-30 02:30" never existed in Europe/Berlin: the clocks went forward')
    ]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("zone", [BERLIN, "America/Santiago", "Australia/Lord_Howe"])
def test_a_year_of_local_times_comes_back_as_it_was(load, zone):
    moments = [datetime(2025, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * at) for at in range(365 * 96)]
    local = [moment.astimezone(ZoneInfo(zone)) for moment in moments]
    changes = [at for at in range(1, len(local)) if local[at].utcoffset() != local[at - 1].utcoffset()]
    near = [at for change in changes for at in range(change - 100, change + 100)]
    loaded = load(table(f"{local[at]:%d.%m.%Y %H:%M}" for at in near), timezone=zone)
    assert len(changes) == 2
    assert loaded.times == [f"{moments[at]:%Y-%m-%dT%H:%M:%SZ}" for at in near]
    assert loaded.values["x"] == sorted(loaded.values["x"])


def test_a_zone_in_the_file_beats_the_option(load):
    assert load(table(["2025-03-14 10:00"], "Time (UTC)"), timezone=BERLIN).times == ["2025-03-14T10:00:00Z"]
    mixed = load(table(["2025-03-14 10:00", "2025-03-14 10:00Z"]), timezone=BERLIN)
    assert mixed.times == ["2025-03-14T09:00:00Z", "2025-03-14T10:00:00Z"]


def test_elapsed_time_counts_from_the_start_in_the_file_or_the_option(load):
    text = table([0, 1.5], "Time (min)")
    assert load("Start time: 14.03.2025 10:00\n" + text).times == ["2025-03-14T10:00:00Z", "2025-03-14T10:01:30Z"]
    assert load(text, start="2025-03-14 10:00", timezone=BERLIN).times[1] == "2025-03-14T09:01:30Z"
    assert "--start" in load(text).notes


def test_a_rising_first_column_with_no_heading_is_elapsed_time(load):
    loaded = load("".join(f"{at / 4}\t{at % 3}.5\n" for at in range(20)))
    assert (list(loaded.values), loaded.times[1]) == (["column 2"], "1970-01-01T00:00:00.250000Z")


def test_times_of_day_run_over_midnight(load):
    loaded = load("Date;2025-03-14\n\n" + table(["23:59:00", "00:00:00", "00:01:00"]))
    assert loaded.times == ["2025-03-14T23:59:00Z", "2025-03-15T00:00:00Z", "2025-03-15T00:01:00Z"]
    stopwatch = load("Started;2025-03-14 10:00\n\n" + table(["0:00:00", "25:00:00"]))
    assert stopwatch.times == ["2025-03-14T10:00:00Z", "2025-03-15T11:00:00Z"]


def test_rows_with_no_time_take_a_start_and_a_period(load):
    loaded = load("T,p\n20.5,1\n20.7,3\n\n20.9,2\nTotal,6\n", start="2025-03-14T10:00Z", period="10min")
    assert loaded.values == {"T": [20.5, 20.7, 20.9], "p": [1, 3, 2]}
    assert loaded.times == [f"2025-03-14T10:{minute}0:00Z" for minute in range(3)]


def test_a_start_and_a_period_above_the_header(load):
    loaded = load("Start: 2025-03-14 10:00\nInterval: 10 s\n\na,b\n1.5,2\n2.5,1\n")
    assert loaded.times == ["2025-03-14T10:00:00Z", "2025-03-14T10:00:10Z"]


def test_numbers_that_could_be_days_or_seconds_are_asked_about(load):
    with pytest.raises(InputError, match="--time-format serial or --time-format elapsed-s"):
        load(table([45730, 45731]))
    assert load(table([45730, 45731]), time_format="serial").times[0] == "2025-03-14T00:00:00Z"
    assert load(table([45730, 45731], "Date")).times[0] == "2025-03-14T00:00:00Z"


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("arrange", [lambda rows: rows[::-1], lambda rows: random.Random(1).sample(rows, len(rows))])
def test_rows_come_in_time_order_with_their_lines(load, arrange):
    rows = arrange([f"{1741957509 + at},{at}.5\n" for at in range(1000)])
    loaded = load("time,x\n" + "".join(rows))
    assert loaded.values["x"] == [at + 0.5 for at in range(1000)]
    assert len(loaded.batches) > 10 and max(map(len, loaded.batches)) <= 128  # noqa: PT018
    for batch in loaded.batches:
        assert [float(rows[line - 2].split(",")[1]) for line in batch.index] == list(batch.value)
