"""Files as real loggers wrote them, against readings that were worked out without this reader."""

import numpy as np
import pandas as pd
import pytest

from monitor.core.times import iso
from monitor.sources.files import FileOptions, read_file
from tests.sources.samples import Loaded


@pytest.mark.parametrize(
    ("file", "channels", "start", "name", "samples", "mean"),
    [
        # 16 of this channel's 296 cells are empty.
        (
            "alsoenergy_4headers.csv",
            19,
            "1990-10-09T00:00:00",
            "Weather Station 1 (Standard w/ POA GHI), TempF",
            280,
            "19.5057",
        ),
        ("campbell_toa5_resaved.dat", 49, "2015-11-11T00:00:00", "Sys1Vac_Avg", 296, "246.180"),
        ("danfoss_inverters.txt", 13 * 16, "2019-09-01T17:40:00", "Numero dispositivo 2/Temperatura", 23, "37.2174"),
        ("grafana.csv", 1, "2026-02-13T12:00:00", "kWh.first", 299, "28554.38"),
        ("influx_chronograf.csv", 1, "2026-02-13T09:00:00", "kWh.first_value", 291, "28761.88"),
        ("home_assistant.csv", 1, "2023-01-01T12:01:04", "sensor.electricity_meter_feed_in_tariff_1", 299, "5250.545"),
        ("siemens_hmi.csv", 7, "2023-02-10T17:45:20", "Tag4", 66, "1613.758"),
    ],
)
def test_exports(reference, file, channels, start, name, samples, mean):
    loaded = Loaded(reference / "exports" / file)
    channel = loaded.channels[name]
    assert (len(loaded.channels), iso(channel.start_us), channel.samples) == (channels, f"{start}Z", samples)
    assert f"{channel.mean:.{len(mean.partition('.')[2])}f}" == mean
    assert loaded.rejected == []
    assert Loaded(reference / "exports" / file, **loaded.reading.layout.model_dump()).samples == loaded.samples


@pytest.mark.parametrize(
    ("file", "start", "samples", "means"),
    [
        ("settings_above_headerless.txt", "03-14T10", 10, {"LEVEL": 5.045, "TEMP": 20.2}),
        ("zone_abbreviation_in_heading.csv", "03-14T17", 10, {"Temp": 20.2}),
        ("zone_column_padded.csv", "03-13T23", 10, {"Energy": 20.2}),
        ("zone_cst_in_cell.csv", "01-14T16", 10, {"Value": 20.2}),
        ("slots_along_header.csv", "03-14T00", 120, {"value": 20.2}),
        ("time_ranges_two_tables.csv", "03-14T10", 10, {"Meter 1/Usage": 30.2, "Meter 2/Usage": 40.2}),
        ("remark_lines_many.csv", "03-14T00", 20, {"Temp": 20.2, "Pressure": 750.95}),
        ("year_doy_hhmm.csv", "03-14T17", 20, {"Irradiance": 509.5, "Temp": 20.2}),
        ("array_no_header.dat", "03-14T10", 20, {"column 1": 101, "column 5": 12.095, "column 6": 20.2}),
        ("x_column_for_each_channel.lvm", "03-14T10", 4, {"Volts": 20.15, "Accel": 2.015}),
        ("overload_9.9e37.csv", "03-14T10", 27, {"Temp": 20.189}),
        ("niagara_status.csv", "03-14T14", 9, {"Value": 20.178}),
        ("status_is_a_message.csv", "03-14T10", 200, {"field1": 20.2}),
        ("unit_changes_in_column.csv", "03-14T10", 10, {"power": 1000}),
        ("unit_changes_in_cells.csv", "03-14T10", 10, {"power": 1000}),
        ("records_two_deep.json", "03-14T10", 10, {"value": 20.2}),
    ],
)
def test_files_of_the_kinds_that_users_report(reference, file, start, samples, means):
    answers = {"array_no_header.dat": {"time_column": "2+3+4"}, "zone_cst_in_cell.csv": {"timezone": "America/Chicago"}}
    loaded = Loaded(reference / "inputs" / file, **answers.get(file, {}))
    assert {name: round(channel.mean, 3) for name, channel in loaded.channels.items()} == means
    assert {(iso(one.start_us), one.samples) for one in loaded.channels.values()} == {(f"2025-{start}:00:00Z", samples)}
    assert loaded.rejected == []


def test_two_header_blocks_and_a_start(reference):
    loaded = Loaded(reference / "exports" / "labview_comments.lvm")
    assert [(c.unit, c.samples) for c in loaded.channels.values()] == [("MPa", 9), ("°C", 9), ("ml", 9)]
    assert loaded.times[0].startswith("2020-08-07T09:47:02.101")


@pytest.mark.parametrize(
    ("pattern", "separator", "skipped", "time_format"),
    [
        ("skab/*/*.csv", ";", 1, "ISO8601"),
        ("ims/*.csv", ",", 2, "%Y.%m.%d.%H.%M.%S"),
        ("wind/*.csv", ",", 1, "%d %m %Y %H:%M"),
        ("tclab/*.txt", ",", 1, None),
    ],
)
def test_public_data_sets_agree_with_pandas(reference, pattern, separator, skipped, time_format):
    paths = sorted((reference / "data").glob(pattern))
    assert paths
    for path in paths:
        frame = pd.read_csv(path, sep=separator, encoding="latin-1")
        stamps = frame.iloc[:, skipped - 1]
        times = pd.to_datetime(stamps, format=time_format) if time_format else pd.to_datetime(stamps, unit="s")
        with read_file(path, FileOptions(timezone="UTC")) as reading:
            batches = list(reading.batches())
        values = np.concatenate([batch.value for batch in batches]).reshape(len(frame), -1)
        time_us = np.concatenate([batch.time_us for batch in batches])[:: values.shape[1]]
        np.testing.assert_allclose(values, frame.iloc[:, skipped:], rtol=1e-15)
        assert np.abs(time_us - times.dt.as_unit("us").astype("int64")).max() <= 1
