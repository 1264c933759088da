"""An MQTT source as the configuration file describes it."""

import re
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from monitor.core.records import Record
from monitor.sources.mqtt_filters import split_share
from monitor.sources.source import SOURCE_NAME, SourceSettings

SPARKPLUG = "spBv1.0"  # the first level of its topics
# {topic}, {field}, a topic level such as {2}, or a JSON path such as {$.device.id}.
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")


class TopicMapping(Record):
    """How the messages on some topics become samples. A path is JSON keys or list positions joined by dots."""

    filter: str = Field(description="Topic filter, with + and # as wildcards")
    channel: str | None = Field(
        None, description="Channel name, with {topic}, {field}, a topic level like {2}, or a path like {$.id}"
    )
    items: str | None = Field(None, description="Path to a list whose entries are each read as a message")
    value: str | None = Field(None, description='Path to the value. Default: "value", or else every number')
    time: str | None = Field(None, description='Path to the time. Default: "time", "timestamp" or "ts", or arrival')
    quality: str | None = Field(None, description='Path to the quality. Default: "quality", where there is one')
    good_quality: tuple[str | int, ...] = Field((), description="Quality marks that mean good; all others are then bad")
    unit: str = Field("", description='Unit of the values. Default: the message\'s "unit"')

    @model_validator(mode="after")
    def _check(self) -> Self:
        levels = self.filter.split("/")
        if not self.filter or "#" in levels[:-1] or any(len(s) > 1 and ("#" in s or "+" in s) for s in levels):
            raise ValueError(f'"{self.filter}" is not a topic filter: + and # fill a whole level, and # comes last')
        for name in PLACEHOLDER.findall(self.channel or ""):
            if not re.fullmatch(r"topic|field|[1-9]\d?|\$\..+", name):
                raise ValueError(f"{{{name}}} is not one of {{topic}}, {{field}}, {{1}}, {{2}}, ... or {{$.path}}")
        plain = TopicMapping.model_construct(filter=self.filter)
        if split_share(self.filter)[1].startswith(f"{SPARKPLUG}/") and dict(self) != dict(plain):
            raise ValueError("Sparkplug B messages name their own channels, times and units; give only the filter")
        return self


class MqttSettings(SourceSettings):
    name: str = Field("mqtt", pattern=SOURCE_NAME, description="Name on the Data page")
    host: str = Field(min_length=1, description="The broker's host")
    port: int | None = Field(None, ge=1, le=65535, description="Default: 1883, or 8883 with TLS")
    topics: tuple[TopicMapping, ...] = Field(min_length=1, description="The first that matches a message reads it")
    qos: Literal[0, 1] = Field(1, description="With 1, the broker keeps each message until it is committed")
    client_id: str | None = Field(None, description="Names the session. Default: made once and kept in the home")
    username: str | None = Field(None, description="User name at the broker")
    password: SecretStr | None = Field(None, description="Password at the broker")
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate. Implied by the files below")
    ca_file: Path | None = Field(None, description="Authorities to trust. Default: the system's")
    cert_file: Path | None = Field(None, description="Client certificate")
    key_file: Path | None = Field(None, description="Key of the client certificate")
    keepalive_s: int = Field(30, ge=5, le=65535, description="Seconds of silence before the connection is tested")
    request_rebirth: bool = Field(
        False, description="Let biaswatch ask a Sparkplug B node to announce its metrics again"
    )

    @property
    def encrypted(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None
