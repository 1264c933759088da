import gzip
import tomllib

import numpy as np

from monitor.engine.services.inflow import Holdings
from monitor.engine.settings import Settings
from monitor.sources.files import FileOptions
from monitor.ui.data.connecting import FOLDER_EXAMPLE, MQTT_EXAMPLE
from monitor.ui.data.preview import Preview, first_lines
from monitor.ui.data.sources import store_tile


def test_a_thinned_preview_keeps_a_spike_and_breaks_at_a_gap():
    rows = [f"{1_700_000_000 + n + 9000 * (n >= 15_000)},{99 if n == 7777 else n % 3}" for n in range(20_000)]
    shares = []
    preview = Preview("\n".join(["time,flow", *rows]).encode(), FileOptions(), shares.append)
    values = preview.signals["flow"].frame["value"]
    assert (values.max(), values.isna().sum()) == (99, 1)
    assert len(values) < 1500
    assert (np.diff(shares) >= 0).all()
    assert shares[-1] == 1
    assert preview.nominal(300)["flow"].end_us == 1_700_000_299_000_000


def test_the_first_lines_are_shown_of_text_only():
    assert first_lines("t;°C\r\n1;2".encode("utf-16"), None) == "t;°C\n1;2"
    assert first_lines(gzip.compress(b"t,a\n1,2"), "utf-8") == ""


def test_the_examples_are_valid_settings():
    settings = Settings(**tomllib.loads(MQTT_EXAMPLE + FOLDER_EXAMPLE))
    assert (settings.mqtt[0].topics[0].filter, settings.folder[0].name) == ("plant/#", "logger")


def test_a_disk_that_will_soon_be_full_says_when():
    assert "full in 5 days" in store_tile(Holdings(1, 1, 10**9, 5 * 10**10, 1e10))
    assert "full" not in store_tile(Holdings(1, 1, 10**9, 5 * 10**10, None))
