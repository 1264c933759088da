"""An OPC UA source as the configuration file describes it."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from monitor.sources.source import SOURCE_NAME, SourceSettings


class OpcUaSettings(SourceSettings):
    name: str = Field("opcua", pattern=SOURCE_NAME, description="Name on the Data page")
    url: str = Field(description="The server's address, like opc.tcp://plc.example.com:4840")
    browse: tuple[str, ...] = Field(
        min_length=1, description="Paths of browse names from Objects. Every numeric variable at or below one is read"
    )
    security: Literal["encrypt", "sign", "none"] = Field(
        "encrypt", description="Sign and encrypt, only sign, or neither. With none, no certificate is checked"
    )
    server_fingerprint: str | None = Field(None, description="Trust the server's certificate with this fingerprint")
    ca_file: Path | None = Field(None, description="Trust the certificates in this file, and those that they issued")
    cert_file: Path | None = Field(None, description="Client certificate. Default: made once and kept in the home")
    key_file: Path | None = Field(None, description="Key of the client certificate")
    username: str | None = Field(None, description="User name at the server. Default: anonymous")
    password: SecretStr | None = Field(None, description="Password at the server")
    sampling_s: float = Field(
        0, ge=0, le=3600, description="Seconds between the server's looks at a variable. With 0, as often as it can"
    )
    repeats: bool = Field(False, description="Also take a value that has a new time but has not changed")

    @field_validator("url")
    @classmethod
    def _address(cls, url: str) -> str:
        parts = urlsplit(url := url.strip())
        if "@" in url.partition("//")[2].partition("/")[0]:
            raise ValueError("give the login as username and password, and not in the address")
        if parts.scheme != "opc.tcp" or not parts.hostname or parts.port == 0:
            raise ValueError("write it like opc.tcp://plc.example.com:4840")
        return url

    @field_validator("browse")
    @classmethod
    def _bare_paths(cls, paths: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(path.strip("/") for path in paths))

    @field_validator("server_fingerprint")
    @classmethod
    def _hexadecimal(cls, text: str | None) -> str | None:
        digits = re.sub(r"[\s:]", "", text or "").lower()
        if digits and not re.fullmatch(r"[0-9a-f]{40}|[0-9a-f]{64}", digits):
            raise ValueError("give the 64 hexadecimal digits of SHA-256, or the 40 of a SHA-1 thumbprint")
        return digits or None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file go together")
        if self.password and not self.username:
            raise ValueError("password needs username")
        if self.security == "none" and (self.server_fingerprint or self.ca_file):
            raise ValueError('with security = "none" no certificate is checked; leave out the one or the other')
        return self
