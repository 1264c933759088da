"""A zone counts wherever the file names it."""

import pytest

from monitor.core.errors import InputError

ROWS = "2025-07-14 10:00,1.5\n2025-07-14 10:01,2.5\n"


def with_zone(cell, heading="Time Zone"):
    return f"time,x,a,b,c,{heading}\n" + ROWS.replace("\n", f",1.5,1.5,1.5,{cell}\n")


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        (f"Time (PDT),x\n{ROWS}", "17:00"),
        (f"time_est,x\n{ROWS}", "15:00"),
        (f"Time (CET/CEST),x\n{ROWS}", "08:00"),
        (f"Time [Europe/London],x\n{ROWS}", "09:00"),
        (f"Time (+05:30),x\n{ROWS}", "04:30"),
        (f"Time (Pacific Standard Time),x\n{ROWS}", "18:00"),
        (f"# Timestamps in Eastern Standard Time\ntime,x\n{ROWS}", "15:00"),
        (f"Time zone: W. Europe Standard Time\ntime,x\n{ROWS}", "08:00"),
        (f"Pump log (EDT)\ntime,x\n{ROWS}", "14:00"),
        (f"Time,x\nAEST,kW\n{ROWS}", "00:00"),
        (f"Time zone: America/New_York\ntime,x\n{ROWS}", "14:00"),
        (f"Time zone: America/New_York\n{ROWS}", "14:00"),
        (f"Site,North\nTimezone,-7\n\ntime,x\n{ROWS}", "17:00"),
        (f"# UTC offset = +0200\ntime,x\n{ROWS}", "08:00"),
        (f'Time zone,"(UTC+01:00) Amsterdam, Berlin"\n\ntime,x\n{ROWS}', "08:00"),
        (f"lat,utc_offset_seconds,timezone\n52.5,3600,Europe/Berlin\n\ntime,x\n{ROWS}", "08:00"),
        (f"Source,Time Zone,Elevation\nNSRDB,-7,1600\ntime,x,\n{ROWS}", "17:00"),
        (f"# All times are in GMT-3\ntime,x\n{ROWS}", "13:00"),
        (f"time,x\n{ROWS}\nTimes are UTC\n", "10:00"),
        (f"Start: 2025-07-14 10:00:00 +02:00\ntime,x\n{ROWS}", "08:00"),
        (with_zone(" UTC+01:00 "), "09:00"),
        (with_zone("Europe/Berlin", "Zone"), "08:00"),
        (with_zone("-3.5", "UTC offset"), "13:30"),
        (with_zone("+0100", "tz"), "09:00"),
        ("2025-07-14 10:00 NZST 1.5\n2025-07-14 10:01 NZST 2.5\n", "22:00"),
        ("time,x\n2025-07-14 10:00 Europe/Berlin,1.5\n", "08:00"),
        ("time,x\n2025-07-14 10:00 MSK,1.5\n", "07:00"),
        ("time,x\n2025-07-14 10:00-05:00,1.5\n2025-07-14 11:00-05:00,1.5\n", "15:00"),
        ("Date: 2025-07-14\ntime,x\n10:00:00 CEST,1.5\n", "08:00"),
        ("Time zone: UTC+2\nStart: 2025-07-14 10:00\ntime,x\n0,1.5\n1,2.5\n", "08:00"),
        ('{"meta": {"timezone": "Europe/Berlin"}, "data": [{"time": "2025-07-14 10:00", "x": 1.5}]}', "08:00"),
    ],
)
def test_the_zone_in_the_file_beats_the_site_s(load, text, utc):
    assert load(text, timezone="Asia/Tokyo").times[0][11:16] == utc


@pytest.mark.parametrize(
    "text",
    [
        f"Export time: 2025-08-01 09:00 UTC\ntime,x\n{ROWS}",
        f"Offset: -7\nZone: 2\ntime,x\n{ROWS}",
        f"Zone: WEST\ntime,x\n{ROWS}",
        f"Run time est. 5 h\ntime,x\n{ROWS}",
        f"West time,x\n{ROWS}",
        with_zone("2", "Zone"),
        with_zone("WEST", "Zone"),
    ],
)
def test_what_only_sounds_like_the_zone_changes_nothing(load, text):
    assert load(text, timezone="Asia/Tokyo").times[0] == "2025-07-14T01:00:00Z"


@pytest.mark.parametrize(
    "text", ["time,x\n2025-07-14 10:00 CST,1\n", f"Time (CST),x\n{ROWS}", with_zone("CST"), f"TZ=CST\ntime,x\n{ROWS}"]
)
def test_an_ambiguous_zone_is_asked_about_unless_the_site_s_settles_it(load, text):
    for site in ("UTC", "America/New_York", "+01:00"):
        with pytest.raises(InputError, match=r'"CST" in the file is ambiguous.*--timezone'):
            load(text, timezone=site)
    settled = {
        site: load(text, timezone=site).times[0][11:13] for site in ("America/Chicago", "Asia/Shanghai", "-06:00")
    }
    assert list(settled.values()) == ["16", "02", "16"]


def test_an_unknown_zone_is_asked_about_or_noted(load):
    text = "time,x\n2025-07-14 10:00 NPT,1\n"
    with pytest.raises(InputError, match='"NPT" in the file is not known'):
        load(text)
    assert load(text, timezone="+05:45").times == ["2025-07-14T04:15:00Z"]
    assert '"Ship time" on line 1 is not known' in load(f"Time zone: Ship time\ntime,x\n{ROWS}").notes


@pytest.mark.parametrize("zones", [[",CEST", ",CET"], [",Europe/Berlin"] * 2, [" Europe/Berlin,"] * 2])
def test_the_hour_that_comes_twice_in_a_named_zone(load, zones):
    rows = [f"2025-10-26 {clock}{zone},{at}.5\n" for at, zone in enumerate(zones) for clock in ("02:00", "02:30")]
    loaded = load("time,tz,x\n" + "".join(rows))
    assert [time[11:16] for time in loaded.times] == ["00:00", "00:30", "01:00", "01:30"]
