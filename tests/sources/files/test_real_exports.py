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
