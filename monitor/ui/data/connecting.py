"""How to connect a stream, with examples that can be pasted as they are."""

import json
from urllib.parse import urlsplit

import streamlit as st

from monitor.core.home import SETTINGS_FILE
from monitor.core.times import SECOND_US, iso
from monitor.engine.running import running_engine
from monitor.ui.markup import link, tag
from monitor.ui.widgets import show

FOLDER_EXAMPLE = """\
[[folder]]
name = "logger"
path = "/var/log/logger"
"""


def curl_example(address: str, now_us: int) -> str:
    sample = {
        "channel": "pump-1/vibration",
        "time": iso(now_us - now_us % (60 * SECOND_US)),
        "value": 2.4,
        "unit": "mm/s",
    }
    body = json.dumps({"samples": [sample]})
    return f"curl {address}/api/v1/samples -H 'Content-Type: application/json' \\\n  -d '{body}'"


def how_to_connect() -> None:
    engine = running_engine()
    page = urlsplit(st.context.url or "")
    address = f"{page.scheme}://{page.netloc}"
    in_settings = ("Add this to ", tag("code", str(engine.home / SETTINGS_FILE)), ", and restart the server.")
    http, telegraf, opcua, mqtt, folder = st.tabs(("HTTP", "Telegraf, Modbus", "OPC UA", "MQTT", "A logger's folder"))
    with http:
        show("Post samples as JSON. A new channel registers itself; what comes before its last / is its asset.")
        st.code(curl_example(address, engine.clock()), "bash", wrap_lines=True)
    with telegraf:
        show("biaswatch takes InfluxDB line protocol. Add this output to Telegraf, beside the inputs for your plant.")
        st.code(f'[[outputs.influxdb_v2]]\nurls = ["{address}"]\norganization = "plant"\nbucket = "biaswatch"', "toml")
    with opcua:
        show(link("Add a server on the Settings page", "settings"), ", browse its tree, and tick the variables.")
    with mqtt:
        show(
            "Each topic with a number or JSON becomes a channel. ",
            link("Add a broker on the Settings page", "settings"),
        )
    with folder:
        show("Files that are dropped there, or grow, are read as they come. ", in_settings)
        st.code(FOLDER_EXAMPLE, "toml")
