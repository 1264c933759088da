"""The same six samples, in the shapes that loggers, historians and dashboards give them."""

import pytest

from monitor.core.errors import InputError

T0, T1, T2 = (f"2025-03-14 10:0{minute}:00" for minute in range(3))
TIMES = [f"{time.replace(' ', 'T')}Z" for time in (T0, T1, T2)]
FLOW, TEMP = [1.5, 2.5, 3.5], [20.25, 21.0, 22.75]
BODY = f"{T0},1.5,20.25\n{T1},2.5,21\n{T2},3.5,22.75\n"


def rows(template):
    """One line for each time. `{t}` is the time, `{m}` its minute, `{n}` the row number, `{a}` and `{b}` the values."""
    cells = zip((T0, T1, T2), FLOW, TEMP, strict=True)
    return "".join(template.format(t=t, m=m, n=m + 1, a=a, b=b) + "\n" for m, (t, a, b) in enumerate(cells))


PLAIN = {"flow": "", "temp": ""}
UNITS = {"flow": "l/s", "temp": "°C"}
NUMBERED = {"column 2": "", "column 3": ""}
LAYOUTS = {
    "title and metadata": (f"Pump report\nExported,{T2}\nRows,3\n\ntime,flow,temp\n{BODY}", PLAIN),
    "padded metadata": (f"Site,North,\nSerial,1234,\nInterval,60,s\n,,\ntime,flow,temp\n{BODY}", PLAIN),
    "metadata as wide as the table": (f"Site,North,Hall 2\ntime,flow,temp\n{BODY}", PLAIN),
    "metadata that looks like a row": (f"{T2},3,2\ntime,flow,temp\n{BODY}", PLAIN),
    "comments": (f"# logger 2.1\n# time,flow,temp\n{BODY}# end\n", PLAIN),
    "units in brackets": (f"time,flow [l/s],temp(°C)\n{BODY}", UNITS),
    "units in a row": (f"time,flow,temp\n,l/s,°C\n{BODY}", UNITS),
    "units in a bracketed row": (f"time,flow,temp\n[yyyy-mm-dd],[l/s],[°C]\n{BODY}", UNITS),
    "units in a labelled row": (f"Name,flow,temp\nDescription,Inlet flow,Oil\nUnit,l/s,°C\n{BODY}", UNITS),
    "units above the names": (f",l/s,°C\ntime,flow,temp\n{BODY}", UNITS),
    "unknown units": (f"time,flow,temp\n,scfd,°Ré\n{BODY}", {"flow": "scfd", "temp": "°Ré"}),
    "units in the cells": ("time,flow,temp\n" + rows("{t},{a} l/s,{b}°C"), UNITS),
    "brackets with no unit": (f"time,flow (inlet),temp (2) [K]\n{BODY}", {"flow (inlet)": "", "temp (2)": "K"}),
    "brackets that tell phases apart": (f"time,I (A),I (B)\n{BODY}", {"I (A)": "", "I (B)": ""}),
    "names that look like units": (f"time,V,A\n{BODY}", {"V": "", "A": ""}),
    "repeated names": (f"time,flow,flow\n{BODY}", {"flow": "", "flow (2)": ""}),
    "groups over repeated names": (f",P1,P2\ntime,flow,flow\n{BODY}", {"P1/flow": "", "P2/flow": ""}),
    "time heading merged over two rows": (f"time,Pump,\n,flow,temp\n{BODY}", PLAIN),
    "pandas with two levels": (f",flow,temp\n,mean,mean\ntime,,\n{BODY}", PLAIN),
    "numbers as names": (f"time,101,102\n{BODY}", {"101": "", "102": ""}),
    "numbers as names below a title": (f"Scan log\n,101,102\n{BODY}", {"101": "", "102": ""}),
    "no header": (BODY, NUMBERED),
    "no header below a title": (f"Pump log\n{BODY}", NUMBERED),
    "statistics above and below": (f"time,flow,temp\nMin,1,2\nMax,9,9\n{BODY}\nTotal,7.5,64\nEnd of report\n", PLAIN),
    "header repeated": (f"time,flow,temp\n{T0},1.5,20.25\ntime,flow,temp\n{T1},2.5,21\n{T2},3.5,22.75", PLAIN),
    "empty rows and columns": (",time,,flow,temp,\n,,,,,\n" + rows(",{t},,{a},{b},\n"), PLAIN),
    "separator after each row only": ("time,flow,temp\n" + rows("{t},{a},{b},"), PLAIN),
    "separator after the header only": (f"time,flow,temp,\n{BODY}", PLAIN),
    "time last": ("flow,temp,time\n" + rows("{a},{b},{t}"), PLAIN),
    "row numbers": ("No.,time,flow,temp\n" + rows("{n},{t},{a},{b}"), PLAIN),
    "row numbers with no heading": ('"time","flow","temp"\n' + rows('"{n}",{t},{a},{b}'), PLAIN),
    "entry numbers": ("created_at,entry_id,flow,temp\n" + rows("{t} UTC,77{n},{a},{b}"), PLAIN),
    "elapsed beside the time": ("time,elapsed (s),flow,temp\n" + rows("{t},{m}0,{a},{b}"), PLAIN),
    "local time beside UTC": ("local,utc,flow,temp\n" + rows("2025-03-14 11:0{m},{t},{a},{b}"), PLAIN),
    "comments on some rows": (
        f'time,flow,temp,note\n{T0},1.5,20.25,"two\nlines, one cell"\n{T1},2.5,21\n{T2},3.5,22.75,5',
        PLAIN,
    ),
    "ditto marks": ("time,flow,temp,who\n" + rows('{t},{a},{b},"'), PLAIN),
    "a state that is no key": (f"time,mode,flow,temp\n{T0},run,1.5,20.25\n{T1},idle,2.5,21\n{T2},run,3.5,22.75", PLAIN),
    "a time for each sensor": ("flow time,flow,temp time,temp\n" + rows("{t},{a},{t},{b}"), PLAIN),
    "spaces": ("time flow temp\n" + rows("{t} {a} {b}"), PLAIN),
    "spaces with units": ("date time flow [l/s] temp [°C]\n" + rows("{t} {a} {b}"), UNITS),
    "aligned columns": (
        "time        the flow   temp\n-----   ----   ---\n" + rows("{t}   {a}   {b}"),
        {"the flow": "", "temp": ""},
    ),
    "markdown": ("| time | flow | temp |\n|---|---|---|\n" + rows("| {t} | {a} | {b} |"), PLAIN),
    "each line in quotes": ('"time,flow,temp"\n' + rows('"{t},{a},{b}"'), PLAIN),
    "a terminal's time before each line": (rows("[{t}] -> {a},{b}"), NUMBERED),
    "units after a blank line": (f"time,flow,temp\n\n,l/s,°C\n\n{BODY}", UNITS),
    "headings of two lines": (f'time,"flow\n(l/s)","temp\n(°C)"\n{BODY}', UNITS),
    "a merged date": ("date,time,flow,temp\n2025-03-14" + rows(",10:0{m},{a},{b}"), PLAIN),
    "long with merged names": ("tag,time,value\nflow" + rows(",{t},{a}") + "temp" + rows(",{t},{b}"), PLAIN),
    "units after a word": (f"time,flow in l/s,temp / °C\n{BODY}", UNITS),
    "intervals": ("period,flow,temp\n" + rows("{t} - 2025-03-14 10:0{n}:00,{a},{b}"), PLAIN),
    "a serial number on the first row": (f"time,flow,temp,Serial Number\n{BODY}".replace("20.25", "20.25,A17"), PLAIN),
    "a date order in the header": (
        ",flow,temp\ndd.MM.yyyy HH:mm,l/s,°C\n" + rows("14.03.2025 10:0{m},{a},{b}"),
        UNITS,
    ),
    "names in the cells": (rows("{t} flow={a} temp={b}"), PLAIN),
    "names and units in the cells": (rows("{t}, flow: {a} l/s, temp: {b} °C"), UNITS),
    "calendar columns": (
        "#YY MM DD hh mm flow temp\n#yr mo dy hr mn l/s °C\n" + rows("2025 03 14 10 0{m} {a} {b}"),
        UNITS,
    ),
    "logger with four header rows": (
        '"TOA5","Pump","CR300","123","Std.10","CPU:p.CR3","99","Min"\n"TIMESTAMP","RECORD","flow","temp"\n'
        '"TS","RN","l/s","°C"\n"","","Avg","Smp"\n' + rows('"{t}",{m},{a},{b}'),
        UNITS,
    ),
    "logger with its zone in the heading": (
        '"Plot Title: 1"\n"#","Date Time, GMT+01:00","flow, l/s (LGR S/N: 1)","temp, °C (LGR S/N: 1)","Stopped"\n'
        + rows("{n},03/14/25 11:0{m}:00 AM,{a},{b},"),
        {"flow (LGR S/N: 1)": "l/s", "temp (LGR S/N: 1)": "°C"},
    ),
    "long": ("time,tag,value\n" + rows("{t},flow,{a}\n{t},temp,{b}"), PLAIN),
    "long by blocks": ("Messung;Zeit;Wert\n" + rows("flow;{t};{a}") + rows("temp;{t};{b}"), PLAIN),
    "long with no header": (rows("{t},flow,{a}\n{t},temp,{b}"), PLAIN),
    "long with units": ("time,sensor,reading,unit\n" + rows("{t},flow,{a},l/s\n{t},temp,{b},°C"), UNITS),
    "long with units in the names": ("time,name,value\n" + rows("{t},flow (l/s),{a}\n{t},temp (°C),{b}"), UNITS),
    "long with numbers and names": (
        "id,tag_id,tag_name,time,value\n" + rows("{n}0,7,flow,{t},{a}\n{n}1,9,temp,{t},{b}"),
        PLAIN,
    ),
    "long with numbers for names": (
        "time,tagid,value\n" + rows("{t},7,{a}\n{t},9,{b}"),
        {"tagid 7": "", "tagid 9": ""},
    ),
    "long with a text channel": (
        "entity_id,state,last_changed\n" + rows("flow,{a},{t}\nsky,sunny,{t}\ntemp,{b},{t}"),
        PLAIN,
    ),
    "long with a column for each type": (
        "tag,time,intvalue,floatvalue\n" + rows("flow,{t},,{a}\ntemp,{t},,{b}"),
        PLAIN,
    ),
    "long with assets": (
        "time,metric,asset,value\n" + rows("{t},flow,P1,{a}\n{t},temp,P2,{b}"),
        {"P1/flow": "", "P2/temp": ""},
    ),
    "long with milliseconds": (
        ";Date,Time,Millitm,Tagname,Value,Status,Marker\n"
        + rows("03/14/2025,10:0{m}:00,0,flow,{a},,B\n03/14/2025,10:0{m}:00,0,temp,{b},,"),
        PLAIN,
    ),
    "annotated time-series export": (
        "#group,false,false,true,true,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,mean,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement\n"
        + rows(",,0,2025-03-14T00:00:00Z,2025-03-15T00:00:00Z,2025-03-14T10:0{m}:00Z,{a},flow,pump")
        + rows(",,1,2025-03-14T00:00:00Z,2025-03-15T00:00:00Z,2025-03-14T10:0{m}:00Z,{b},temp,pump"),
        {"pump/flow": "", "pump/temp": ""},
    ),
    "device column": ("time,pump,flow\n" + rows("{t},A,{a}\n{t},B,{b}"), {"A/flow": "", "B/flow": ""}),
    "numbered devices": ("time,unit,flow\n" + rows("{t},1,{a}\n{t},2,{b}"), {"unit 1/flow": "", "unit 2/flow": ""}),
    "one device": ("time,device,flow,temp\n" + rows("{t},P1,{a},{b}"), {"P1/flow": "", "P1/temp": ""}),
    "times along the header": (f"tag,{T0},{T1},{T2}\nflow,1.5,2.5,3.5\ntemp,20.25,21,22.75\n", PLAIN),
    "days down and slots along": (
        "Sensor,Unit,Date,10:00,10:01,10:02,Total\nflow,l/s,2025-03-14,1.5,2.5,3.5,7.5\ntemp,°C,2025-03-14,20.25,21,22.75,64",
        UNITS,
    ),
    "settings above no header": (f"Model: X1, rev 2, blue\nGain = 1,5\n{BODY}", NUMBERED),
    "a line of settings above no header": (f"gain=1,offset=0,mode=fast\n{BODY}", NUMBERED),
    "a unit column for each sensor": (
        f"time,flow,Unit,temp,Unit\n{T0},1.5,l/s,20.25,°C\n{T1},2500,ml/s,21,\n{T2},3.5,l/s,22.75,°C",
        UNITS,
    ),
    "tables that head their times differently": (
        "Period,flow\n" + rows("{t},{a}") + "\nReading time,temp\n" + rows("{t},{b}"),
        PLAIN,
    ),
    "slots for numbered meters": (
        "MPAN,Date,10:00,10:01,10:02\n71,2025-03-14,1.5,2.5,3.5\n72,2025-03-14,20.25,21,22.75",
        {"MPAN 71": "", "MPAN 72": ""},
    ),
    "pairs above no header": (f"Model,X1\nSite,North\nOwner,Ann\n{BODY}", NUMBERED),
    "names among the settings": (
        "[CH1]\nName=flow\nUnit=l/s\nRange=0 10\n[CH2]\nName=temp\nUnit=°C\n[Data]\n3\n"
        + rows("{t} {a} {b}")
        + "END OF DATA",
        UNITS,
    ),
    "numbered names among the settings": (
        f"Logger name: X\nChannel 1: flow (l/s)\nChannel 2: temp (°C)\n\n{BODY}",
        UNITS,
    ),
    "settings above a header": (f"Offset = 0, m, fixed\ntime,flow,temp\n{BODY}", PLAIN),
    "more remarks than rows": (
        "date,time,flow,temp\n" + rows("2025-03-14,10:0{m},{a},{b}\n" + "Door open, see log\n" * 9),
        PLAIN,
    ),
    "remarks with many commas": (f"time,flow,temp\n{BODY}" + "Stop, wait, check, reset, go\n" * 9, PLAIN),
    "remarks between blanks": (
        "date time flow temp\n" + rows("{t} {a} {b}\nrestart 1\nthe supply has dropped out again"),
        PLAIN,
    ),
    "intervals in words": ("period,flow,temp\n" + rows("{t} to 2025-03-14 10:0{n}:00,{a},{b}"), PLAIN),
    "intervals of ISO 8601": ("period,flow,temp\n" + rows("2025-03-14T10:0{m}Z/2025-03-14T10:0{n}Z,{a},{b}"), PLAIN),
    "intervals within a day": ("period,flow,temp\n" + rows("2025-03-14 10:0{m}-10:0{n},{a},{b}"), PLAIN),
    "intervals beside a date": ("date,slot,flow,temp\n" + rows("2025-03-14,10:0{m}-10:0{n},{a},{b}"), PLAIN),
    "a table for each sensor": ("time,flow\n" + rows("{t},{a}") + "\ntime,temp\n" + rows("{t},{b}"), PLAIN),
    "a table for each sensor with units": (
        "time,flow\n,l/s\n" + rows("{t},{a}") + "\nTimestamp,temp\n,°C\n" + rows("{t},{b}"),
        UNITS,
    ),
    "a title for each table": (
        "North\ntime,x\n" + rows("{t},{a}") + "Total,7.5\n\nSouth\ntime,x\n" + rows("{t},{b}"),
        {"North/x": "", "South/x": ""},
    ),
    "titles with no header": (
        "Sensor: A\n" + rows("{t} {a}") + "Sensor: B\n" + rows("{t} {b}"),
        {"A": "", "B": ""},
    ),
    "titles above slots": (
        "Meter 1\nDate,10:00,10:01,10:02\n2025-03-14,1.5,2.5,3.5\n"
        "Meter 2\nDate,10:00,10:01,10:02\n2025-03-14,20.25,21,22.75",
        {"Meter 1/value": "", "Meter 2/value": ""},
    ),
    "pages": (f"Run 1\ntime,flow,temp\n{T0},1.5,20.25\nRun 2\ntime,flow,temp\n{T1},2.5,21\n{T2},3.5,22.75", PLAIN),
    "columns that change places": (
        f"time,flow,temp\n{T0},1.5,20.25\ntime,temp,flow\n{T1},21,2.5\n{T2},22.75,3.5",
        PLAIN,
    ),
    "a unit that changes in the header": (
        f"time,flow (l/s),temp (°C)\n{T0},1.5,20.25\ntime,flow (ml/s),temp (°C)\n{T1},2500,21\n{T2},3500,22.75",
        UNITS,
    ),
    "unlike tables side by side": ("time,flow,who,,time,temp\n" + rows("{t},{a},Ann,,{t},{b}"), PLAIN),
    "JSON with the list deep down": (
        '{"a": {"tags": [{"id": 1}], "b": {"rows": ['
        + rows('{{"time": "{t}", "flow": {a}, "temp": {b}}},')[:-2]
        + "]}}}",
        PLAIN,
    ),
    "JSON with a list for each sensor": (
        '{"meters": [{"type": "flow", "unit": "l/s", "values": ['
        + rows('{{"date": "{t}", "value": {a}}},')[:-2]
        + ']}, {"type": "temp", "unit": "°C", "values": ['
        + rows('{{"date": "{t}", "value": {b}}},')[:-2]
        + "]}]}",
        UNITS,
    ),
    "JSON in columns": (f'{{"hourly": {{"time": ["{T0}", "{T1}", "{T2}"], "flow": {FLOW}, "temp": {TEMP}}}}}', PLAIN),
    "JSON in rows": (
        '{"results": [{"series": [{"columns": ["time", "flow", "temp"], "values": ['
        + rows('["{t}", {a}, {b}],')[:-2]
        + "]}]}]}",
        PLAIN,
    ),
    "JSON Lines": (rows('{{"time": "{t}", "flow": {a}, "temp": {b}}}'), PLAIN),
    "nested JSON Lines": (rows('{{"ts": "{t}", "v": {{"flow": {a}, "temp": {b}}}}}'), {"v.flow": "", "v.temp": ""}),
    "JSON list": ("[\n" + rows('{{"time": "{t}", "flow": {a}, "temp": {b}}},').rstrip(",\n") + "\n]", PLAIN),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_samples(load, layout):
    text, units = LAYOUTS[layout]
    loaded = load(text)
    assert loaded.units == units
    assert list(loaded.values.values()) == [FLOW, TEMP]
    assert loaded.times == TIMES
    assert loaded.rejected == []
    assert load(text, **loaded.reading.layout.model_dump()).samples == loaded.samples


def test_notes_name_the_lines_and_columns_left_out(load):
    notes = load("Report\n\nrow,time,flow,temp,who,spare\n" + rows("{n},{t},{a},{b},Ann,") + "Total,,7.5,64,,\n").notes
    assert "header is on line 3" in notes
    assert "above the data: line 1" in notes
    assert 'row numbers: "row"' in notes
    assert 'text: "who"' in notes
    assert 'empty: "spare"' in notes
    assert "totals or remarks: line 7" in notes


def test_each_choice_can_be_overridden(load):
    text = "a,b,c,d\ntime,site,flow,temp\n" + rows("{t},P1,{a},{b}")
    assert list(load(text, header_line=1, data_line=4).values.items()) == [("c", FLOW[1:]), ("d", TEMP[1:])]
    assert list(load(text, channel_columns=["none"]).values) == ["flow", "temp"]
    assert list(load(text, value_columns=["4"], asset="Hall").values) == ["Hall/P1/temp"]
    assert list(load(text, ignore_columns=["FLOW"]).values) == ["P1/temp"]
    with pytest.raises(InputError, match=r'no column "rate"; the file has "time", "site"'):
        load(text, time_column="rate")


def test_sensors_with_their_own_times_keep_them(load):
    loaded = load(f"a time;a;b time;b\n{T0};1;{T1};5\n{T2};2;;\n")
    assert loaded.samples == [("a", TIMES[0], 1), ("b", TIMES[1], 5), ("a", TIMES[2], 2)]
    assert loaded.rejected == []


def test_devices_that_are_polled_in_turn_are_told_from_a_state_that_changes(load):
    def log(texts):
        return "time,x,flow,temp\n" + "".join(f"{1741946400 + at},{text},1.5,2\n" for at, text in enumerate(texts))

    assert list(load(log("PQ" * 10)).values) == ["P/flow", "P/temp", "Q/flow", "Q/temp"]
    assert list(load(log("NNENWNEESNWWNESSNNWE")).values) == ["flow", "temp"]


def test_numbered_channels_need_not_share_their_times(load):
    loaded = load("time,channel,value\n" + rows("{t},1,{a}\n{t}.5,2,{b}"))
    assert loaded.values == {"channel 1": FLOW, "channel 2": TEMP}


def test_one_column_with_decimal_commas(load):
    assert load("Temp\n20,5\n21\n20,25\n").values == {"Temp": [20.5, 21, 20.25]}


def test_a_counter_is_a_sensor(load):
    assert list(load("time,cycles,flow\n" + rows("{t},{n},{a}")).values) == ["cycles", "flow"]


def test_a_channel_in_two_unlike_units_is_two_channels(load):
    loaded = load(f"time,tag,value,unit\n{T0},power,900,W\n{T1},power,,\n{T2},power,1.1,kVA\n")
    assert loaded.values == {"power": [900], "power (kVA)": [1.1]}


def test_seconds_cut_from_the_times_make_no_devices_and_are_reported(load):
    lines = [f"{at},2025-03-14 10:0{at // 20},{at % 3},{at / 7}\n" for at in range(100)]
    loaded = load("id,time,level,flow\n" + "".join(lines), dropped_rows="accept")
    assert [(name, channel.samples) for name, channel in loaded.channels.items()] == [("level", 5), ("flow", 5)]
    assert "190 samples with the same channel and time" in loaded.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (" \n\n", "the file is empty"),
        ("time,flow\n", "no rows of data"),
        ("Dear reader,\nthis is a letter.\n", "no rows of data"),
        (f"time,who\n{T0},Ann\n{T1},Bob\n", 'no samples.*text: "who"'),
        (f"time,flow\n{T0},1,5\n{T1},2,5\n", "2 headings but line 2 has 3 cells"),
        ("time,flow\nsoon,1\nlater,2\n", 'line 2, column "time": "soon" is not a time'),
        ("when,flow\nMar 14 10:00:00,1\nMar 14 10:01:00,2\n", "is not a time"),
        ("when,flow\nday 3 10:00,1\nday 3 10:01,2\n", "is not a time"),
        (f"flow;temp\n{BODY.replace(',', ';')}", "one heading too few"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a text"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)
