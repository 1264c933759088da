import re
import tomllib
from datetime import UTC

from monitor.sources.folder import FolderSettings
from monitor.sources.mqtt import MqttSettings, TopicMapping
from monitor.sources.mqtt_payload import read_message
from monitor.sources.opcua.settings import OpcUaSettings
from tests.conftest import ROOT

STREAMS = "".join((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("streams.md", "opc-ua.md"))


def test_the_examples_are_valid_settings():
    _, mqtt, sparkplug, folder, opcua = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", STREAMS, re.DOTALL))
    assert len(MqttSettings.parse(mqtt["mqtt"][0]).topics) == 2
    assert FolderSettings.parse(folder["folder"][0]).options.date_order == "dmy"
    assert MqttSettings.parse(sparkplug["mqtt"][0]).request_rebirth
    assert OpcUaSettings.parse(opcua["opcua"][0]).security == "encrypt"


def test_the_messages_of_the_mqtt_example_give_good_samples():
    example = re.findall(r"```toml\n(.*?)```", STREAMS, re.DOTALL)[1]
    mappings = MqttSettings.parse(tomllib.loads(example)["mqtt"][0]).topics
    messages = zip(re.findall(r"# (\S+): (.*)", example), mappings, strict=True)
    found = [one for (topic, text), mapping in messages for one in read_message(topic, text.encode(), mapping, UTC)]
    assert [(one.channel, one.value, one.good) for one in found] == [
        ("pump1/flow", 41.2, True),
        ("line2/flow", 41.2, True),
    ]


def test_the_tables_hold_every_key_with_its_default():
    records = {"mqtt": MqttSettings, "mqtt.topics": TopicMapping, "folder": FolderSettings, "opcua": OpcUaSettings}
    for block, record in records.items():
        rows = STREAMS.partition(f"| Key of `[[{block}]]`")[2].partition("\n\n")[0].splitlines()[2:]
        defaults = {key: row.split("|")[2] for row in rows for key in re.findall(r"`(\w+)`", row.split("|")[1])}
        assert defaults.keys() == record.model_fields.keys()
        for key, field in record.model_fields.items():
            if isinstance(field.default, str | int | float) and field.default != "":
                assert f"`{str(field.default).lower()}`" in defaults[key]
