import pytest

from monitor.core.errors import InputError


def table(cells, separator=";", heading="x"):
    return f"time{separator}{heading}\n" + "".join(
        f"{1741957509 + at}{separator}{cell}\n" for at, cell in enumerate(cells)
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234,5", "1.234", "-2"], [1.5, 1234.5, 1234, -2]),
        (["1.5", "1,234.5", "1,234", "12,34,567.5"], [1.5, 1234.5, 1234, 1234567.5]),
        (["1 234,5", "1\xa0234,5", "1'234.5"], [1234.5] * 3),
        (["1,234", "2,345"], [1.234, 2.345]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["−1.5", "(1.5)", "1.5-", "+1.5", "１.５", " 1.5 "], [-1.5, -1.5, -1.5, 1.5, 1.5, 1.5]),
        (["1,5E+03", "1,5D-1", ",5"], [1500, 0.15, 0.5]),
        (["TRUE", "false", "On", "0"], [1, 0, 1, 0]),
        (["45%", "46,5 %"], [45, 46.5]),
    ],
)
def test_spellings_of_numbers(load, cells, values):
    assert load(table(cells)).values == {"x": values}


@pytest.mark.parametrize(("cells", "separator"), [(['"1,234"', '"2,345"'], ","), (["987", "1.234"], ";")])
def test_a_mark_that_could_be_decimal_or_thousands_is_asked_about(load, cells, separator):
    with pytest.raises(InputError, match=r'line \d, column "x": "1.234" could have .*--decimal'):
        load(table(cells, separator))
    read = {load(table(cells, separator), decimal=mark).values["x"][cells[0] == "987"] for mark in ".,"}
    assert read == {1.234, 1234}


@pytest.mark.usefixtures("small_blocks")
def test_a_doubtful_mark_far_down_is_not_guessed(load):
    loaded = load(table(["0"] * 300 + ["1,234", "1,5"], "\t"))
    assert loaded.values["x"][300:] == [1.5]
    assert loaded.rejected == [
        (302, 'column "x": "1,234" could have a decimal mark or a thousands separator; give --decimal')
    ]


@pytest.mark.parametrize("cell", ["1.2.3", "approx 4", "#DIV/0!", "inf", "1e999", "0x10", "1_0", "10²", "<5", "4 kW"])
def test_a_bad_cell_is_named_and_costs_no_other(load, cell):
    loaded = load(table([f"{cell};7", "2.5;8", "3.5;9"], heading="Flow;Level"))
    assert loaded.values == {"Level": [7, 8, 9], "Flow": [2.5, 3.5]}
    assert loaded.rejected == [(2, f'column "Flow": "{cell}" is not a number')]
    assert f'line 2, column "Flow": "{cell}" is not a number' in loaded.notes
    assert loaded.reading.rejected == 1


def test_missing_values_are_skipped_and_counted(load):
    loaded = load(table(["1", "NaN", "", "n/a", "-9999.0", "Offline", "2"]), missing=["-9999", "offline"])
    assert (loaded.values, loaded.rejected) == ({"x": [1, 2]}, [])
    assert '5 cells skipped as empty, NaN or missing: line 3, column "x"' in loaded.notes


def test_a_likely_sentinel_is_pointed_out_and_kept(load):
    loaded = load(table(["1", "-9999", "2"]))
    assert loaded.values == {"x": [1, -9999, 2]}
    assert "--missing=-9999" in loaded.notes


@pytest.mark.parametrize("code", ["9.9E+37", "-9.9E37", "9.91e37", "-3.402823E+38"])
@pytest.mark.parametrize("other", ["", "n/a"])
def test_an_overload_is_no_reading(load, code, other):
    loaded = load(table(["1.5", code, other, "2.5"]))
    assert (loaded.values, loaded.rejected) == ({"x": [1.5, 2.5]}, [])
    assert "1 cell skipped as an instrument's code for overload" in loaded.notes


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize(
    "codes", [["-6999"], ["3276.7"], ["888.88"], ["-127"], ["85", "85"], ["-9999", "-7999", "9999"]]
)
def test_error_codes_are_pointed_out_wherever_they_are(load, codes):
    cells = [f"20.{at % 7}" for at in range(300)]
    text = table([*cells[:290], *codes, *cells[290:]])
    assert all(f"give --missing={code}." in load(text).notes for code in codes)
    assert "--missing" not in load(text, missing=codes).notes


@pytest.mark.parametrize(
    "cells",
    [[0, 0, 900, 901, 902, 903], [990, 995, 999, 992], [20, 21, 22, 23, 24, 500], [0, 100, 0, 100], [3, 200, 255]],
)
def test_ordinary_values_are_not_taken_for_codes(load, cells):
    assert "--missing" not in load(table(cells)).notes


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "values"),
    [
        ("x", ["0,5 kW", "900 W", "800 W"], "kW", [0.5, 0.9, 0.8]),
        ("x (bar)", ["100 kPa", "2", "300 kPa"], "bar", [1, 2, 3]),
        ("x", ["20 °C", "212 °F"], "°C", [20, 100]),
        ("x;Unit", ["20;°C", "212;°F", "30;", "40;degC"], "°C", [20, 100, 30, 40]),
        ("x;Unit", ["5;mm", "1;m"], "mm", [5, 1000]),
    ],
)
def test_a_unit_that_changes_is_converted_to_the_first(load, heading, cells, unit, values):
    loaded = load(table(cells, heading=heading))
    assert (loaded.units, loaded.values["x"]) == ({"x": unit}, pytest.approx(values))
    assert "converted" in loaded.notes


def test_a_cell_in_an_unlike_unit_is_rejected(load):
    assert load(table(["5 W", "1 kWh", "6 W"])).rejected == [(3, 'column "x": "1 kWh" is not a number')]


def test_flags_in_braces_tell_of_the_sensor_or_of_the_plant(load):
    flags = [
        "{ok}",
        "{alarm,unackedAlarm}",
        "{overridden} @ 8",
        "{down,stale}",
        "{disabled}",
        "{fault,alarm}",
        "{null}",
    ]
    assert load(table([f"{at};{flag}" for at, flag in enumerate(flags)], heading="x;Status")).values == {"x": [0, 1, 2]}


@pytest.mark.parametrize(
    "messages", [["", "", "7,101,101,101"], ["Bad weather is expected all day", "", "OK"], ["OK", "Fault", "Running"]]
)
def test_a_status_of_messages_is_no_quality(load, messages):
    loaded = load(table([f"{at}.5;{text}" for at, text in enumerate(messages)], heading="x;status"))
    assert loaded.values == {"x": [0.5, 1.5, 2.5]}


def test_off_among_measurements_is_not_zero(load):
    loaded = load(table(["OFF", "OFF", "OFF", "21.5"]))
    assert loaded.values == {"x": [21.5]}
    assert [line for line, _ in loaded.rejected] == [2, 3, 4]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("early", ["", "I/O Timeout"])
def test_a_sensor_that_starts_late_is_read(load, early):
    loaded = load(table([f"1;{early}"] * 200 + ["1;2.5"] * 50, heading="a;b"))
    assert loaded.values["b"] == [2.5] * 50


def test_a_row_with_too_many_cells_is_rejected_and_a_cut_off_cell_is_not_read(load):
    loaded = load(table(["1.5;2;3"] * 3 + ["1;5;2;3", "1.5;2;3", "1.5;2"], heading="a;b;c").rstrip())
    assert [len(values) for values in loaded.values.values()] == [5, 4, 4]
    assert [line for line, _ in loaded.rejected] == [5, 7]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Quality", "Good_LocalOverride", "Sensor Failure"),
        ("Quality", "Ｇｏｏｄ", "Ｂａｄ"),
        ("x quality", "192", "0"),
        ("StatusCode", "0", "2147483648"),
        ("Validity", "1", "2"),
        ("Valid", "true", "false"),
        ("Status", "OK", "Uncertain"),
    ],
)
def test_bad_quality_is_kept_from_the_detectors(load, heading, good, bad):
    loaded = load(table([f"5;{good}", f"0;{bad}", f"7;{good}"], heading=f"x;{heading}"))
    assert loaded.values == {"x": [5, 7]}
    assert list(loaded.batches[0].good) == [True, False, True]
    assert (loaded.channels["x"].samples, loaded.channels["x"].mean, loaded.reading.samples) == (2, 6, 3)


@pytest.mark.parametrize("heading", ["a;Quality;b;Quality", "a;a_quality;b;b_quality"])
def test_each_sensor_can_have_its_own_quality(load, heading):
    assert load(table(["1;Good;2;Bad", "3;Bad;4;Good"], heading=heading)).values == {"a": [1], "b": [4]}


def test_what_only_sounds_like_quality_doubts_nothing(load):
    loaded = load(table(["1;93.5;Good;OK", "2;91.5;Bad;ALARM"], heading="x;Quality;Air quality;Status"))
    assert loaded.values == {"x": [1, 2], "Quality": [93.5, 91.5]}


def test_a_flow_called_q_and_a_delay_in_ms_are_sensors(load):
    assert load(table(["1;191", "2;192", "3;193"], heading="x;Q")).values["Q"] == [191, 192, 193]
    assert load(table(["12", "15"], heading="ms")).values == {"ms": [12, 15]}


def test_quality_marks_can_be_given(load):
    assert load(table(["1;A", "2;E"], heading="x;code"), quality_column="code", good_quality=["A"]).values == {"x": [1]}
