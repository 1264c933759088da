import gzip
import tomllib

import numpy as np
import pandas as pd
import pytest

from monitor.core.errors import InputError
from monitor.engine.actor import LOCAL_USER
from monitor.engine.engine import Engine
from monitor.engine.services.importing import ImportReport
from monitor.engine.services.inflow import Holdings
from monitor.engine.settings import Settings
from monitor.sources.files import FileOptions, read_file
from monitor.sources.files.chosen import ChosenChannels
from monitor.store.passed_over import PassedOver
from monitor.ui.data.connecting import FOLDER_EXAMPLE
from monitor.ui.data.import_outcome import Outcome, summary
from monitor.ui.data.preview import Preview, first_lines
from monitor.ui.data.sources import store_tile
from monitor.watch.selection import Span


def test_a_thinned_preview_keeps_a_spike_and_breaks_at_a_gap():
    rows = [f"{1_700_000_000 + n + 9000 * (n >= 15_000)},{99 if n == 7777 else n % 3}" for n in range(20_000)]
    shares = []
    preview = Preview("\n".join(["time,flow", *rows]).encode(), FileOptions(), 10**6, shares.append)
    values = preview.signals["flow"].frame["value"]
    assert (values.max(), values.isna().sum()) == (99, 1)
    assert len(values) < 1500
    assert (np.diff(shares) >= 0).all()
    assert shares[-1] == 1
    assert preview.nominal(300)["flow"].end_us == 1_700_000_299_000_000


def preview_of(frame):
    return Preview(frame.to_csv(index=False).encode(), FileOptions(), 10**6, lambda share: None)


def test_labels_are_told_from_measurements_and_states():
    n = np.arange(200)
    columns = {"anomaly": n > 150, "Fault class": n // 70, "anomaly score": n / 7, "valve": n % 2, "speed": n % 9}
    preview = preview_of(pd.DataFrame({"time": 1_700_000_000 + n, **columns}).astype({"anomaly": float}))
    assert (preview.labels, preview.flags) == (["anomaly", "Fault class"], ["valve"])


def test_each_machine_is_suggested_the_stretch_that_diagnose_takes():
    rng = np.random.default_rng(0)
    parts = [
        pd.DataFrame({"time": start + np.arange(rows), "device": name, "flow": rng.normal(size=rows)})
        for name, start, rows in (("a", 1_700_000_000, 400), ("b", 1_700_005_000, 100))
    ]
    frame = pd.concat(parts)
    preview = preview_of(frame.assign(head=rng.normal(size=500)))
    seconds = {asset: (one.start_us // 10**6, one.end_us // 10**6) for asset, one in preview.suggested.items()}
    assert seconds == {"a": (1_700_000_000, 1_700_000_119), "b": (1_700_005_000, 1_700_005_049)}


def test_with_the_suggested_stretch_the_weather_is_no_fault_of_the_turbine(tmp_path, reference):
    content = (reference / "data/wind/turbine.csv").read_bytes()
    preview = Preview(content, FileOptions(timezone="UTC"), 10**6, lambda share: None)
    chosen = ChosenChannels(preview.reading, preview.signals, "T1")
    with Engine(tmp_path) as engine:
        engine.import_file(chosen, LOCAL_USER, nominal=preview.suggested[""])
        alarmed = {alarm.channel for alarm in engine.alarm_history.alarms()}
        assert engine.fleet.passed_over(["T1/ActivePower"], preview.span).judged > 20_000
    assert alarmed.isdisjoint({"T1/Wind Speed", "T1/Wind Direction"})


def test_chosen_channels_read_as_the_options_would_have_read_them(tmp_path):
    path = tmp_path / "log.csv"
    rows = [f"{1_700_000_000 + n},{n % 5 / 2},{'x' if n == 7 else n % 3},{'y' if n == 9 else n / 4}" for n in range(80)]
    path.write_text("\n".join(["time,flow (l/s),label,head (m)", *rows]))

    def told(reading):
        (batch,) = reading.batches()
        samples = [np.array(batch.names)[batch.channel], batch.time_us, batch.value, batch.good, batch.index]
        about = reading.channels, reading.nominal_end_us(60), batch.names, batch.units, batch.rejected
        return about, [column.tolist() for column in samples]

    with read_file(path) as whole, read_file(path, FileOptions(asset="p 1", ignore_columns=("label",))) as twin:
        assert told(ChosenChannels(whole, {"flow", "head"}, "p 1/")) == told(twin)
        with pytest.raises(InputError, match="no channel is ticked"):
            ChosenChannels(whole, set(), "")
        with pytest.raises(InputError, match="the limit is"):
            ChosenChannels(whole, {"flow"}, "p" * 1000)


@pytest.mark.parametrize(
    ("passed", "words", "tone"),
    [
        (PassedOver(judged=90), "90 samples judged. What was judged raised no new alarm.", "calm"),
        (PassedOver(judged=80, bad=10), "10 of 90 samples were not judged", "caution"),
        (PassedOver(nominal=90), "0 samples judged, and 90 taken as nominal.</div>", "caution"),
    ],
)
def test_an_import_gives_no_all_clear_for_what_it_did_not_judge(passed, words, tone):
    report = ImportReport(["p/flow"], 90, 0, 0, [], 0, [])
    shown = summary(Outcome(report, "<b>.csv", Span(start_us=0, end_us=1), passed, 0))
    assert words in shown
    assert f"bw-notice {tone}" in shown
    assert "<b>" not in shown


def test_the_first_lines_are_shown_of_text_only():
    assert first_lines("t;°C\r\n1;2".encode("utf-16"), None) == "t;°C\n1;2"
    assert first_lines(gzip.compress(b"t,a\n1,2"), "utf-8") == ""


def test_the_example_is_a_valid_setting():
    settings = Settings(**tomllib.loads(FOLDER_EXAMPLE))
    assert settings.folder[0].name == "logger"


def test_a_disk_that_will_soon_be_full_says_when():
    assert "full in 5 days" in store_tile(Holdings(1, 1, 10**9, 5 * 10**10, 1e10))
    assert "full" not in store_tile(Holdings(1, 1, 10**9, 5 * 10**10, None))
