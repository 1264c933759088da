"""The fields of a broker, an OPC UA server and a notification route. Each form returns what is typed into it."""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

import streamlit as st

from monitor.alarms.alarm import PRIORITIES
from monitor.engine.running import running_engine
from monitor.engine.saved_settings import KINDS, Kind
from monitor.engine.services.configuration import Entry
from monitor.sources.mqtt_settings import TopicMapping
from monitor.ui.markup import muted
from monitor.ui.widgets import show

Fields = dict[str, Any]

_SECURITY = {"encrypt": "Sign and encrypt", "sign": "Sign", "none": "None"}
_PER = {"incident": "Incident", "alarm": "Alarm"}
_numbers = count()


@dataclass
class Draft:
    """One opening of a form. Its widgets have keys of their own, so nothing typed outlives it."""

    kind: Kind
    entry: Entry | None  # None for a new one
    number: int = field(default_factory=lambda: next(_numbers))
    topics: list[Fields | None] = field(default_factory=list)  # None for one that was taken out
    fingerprint: str | None = None  # of a certificate that has just been trusted
    ticked: list[str] = field(default_factory=list)
    path: str = ""  # where the tree is open
    shown: dict[str, Any] = field(default_factory=dict)  # the last answers of the server

    def __post_init__(self) -> None:
        own = self.entry.settings if self.entry else {}
        self.topics, self.ticked = list(own.get("topics", [{}])), list(own.get("browse", ()))

    def key(self, name: str) -> str:
        return f"draft-{self.number}-{name}"

    def start(self, name: str) -> Any:
        """The value that a field has when the form opens."""
        if self.entry:
            return self.entry.settings[name]
        declared = KINDS[self.kind].model_fields[name]
        return None if declared.is_required() else declared.default

    def widget(self, name: str) -> dict[str, Any]:
        return {"key": self.key(name), "help": KINDS[self.kind].model_fields[name].description}

    def text(self, name: str, label: str, placeholder: str = "") -> str | None:
        return (
            st.text_input(label, self.start(name) or "", placeholder=placeholder, **self.widget(name)).strip() or None
        )

    def name(self, placeholder: str) -> str:
        given = self.entry.name if self.entry else ""
        return st.text_input("Name", given, key=self.key("name"), placeholder=placeholder, disabled=bool(given)).strip()

    def secret(self, name: str, label: str, placeholder: str = "") -> Fields:
        """Empty if the saved one is to stay."""
        saved = bool(self.entry and name in self.entry.secrets)
        hint = "Saved. Type only to replace it" if saved else placeholder
        typed = st.text_input(label, type="password", key=self.key(name), placeholder=hint, autocomplete="new-password")
        return {name: typed} if typed else {}

    def login(self) -> Fields:
        left, right = st.columns(2)
        with left:
            username = self.text("username", "User name", "Optional")
        with right:
            password = self.secret("password", "Password")
        return {"username": username, **(password if username or password else {"password": None})}


def broker_form(draft: Draft) -> Fields:
    fields: Fields = {}
    name, host, port = st.columns([2, 3, 1.3])
    with name:
        fields["name"] = draft.name("Such as: plant")
    with host:
        fields["host"] = draft.text("host", "Host", "broker.example.com") or ""
    fields["port"] = port.number_input(
        "Port", 1, 65535, draft.start("port"), placeholder="Usual", **draft.widget("port")
    )
    fields |= draft.login()
    fields["tls"] = st.checkbox("Encrypt with TLS", draft.start("tls"), key=draft.key("tls"))
    fields["topics"] = [_topic(draft, place, one) for place, one in enumerate(draft.topics) if one is not None]
    st.button("Add a topic filter", type="tertiary", icon=":material/add:", on_click=draft.topics.append, args=({},))
    with st.expander("More about the connection"):
        fields["client_id"] = draft.text("client_id", "Client id", "Made once, and kept")
        fields["qos"] = st.segmented_control(
            "QoS", (0, 1), default=draft.start("qos"), required=True, **draft.widget("qos")
        )
        fields["keepalive_s"] = st.number_input(
            "Keep-alive, in seconds", 5, 65535, draft.start("keepalive_s"), **draft.widget("keepalive_s")
        )
        fields["request_rebirth"] = st.checkbox(
            "Allow Sparkplug B rebirth requests", draft.start("request_rebirth"), **draft.widget("request_rebirth")
        )
    return fields


def _topic(draft: Draft, place: int, start: Fields) -> Fields:
    typed: Fields = {}

    def ask(name: str, label: str, placeholder: str = "", shown: str | None = None) -> None:
        about = TopicMapping.model_fields[name].description
        value = (start.get(name) or "") if shown is None else shown
        typed[name] = st.text_input(label, value, key=draft.key(f"{name}-{place}"), placeholder=placeholder, help=about)

    with st.container(border=True):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            ask("filter", "Topic filter", "plant/#  or  spBv1.0/#")
            if sum(one is not None for one in draft.topics) > 1:
                st.button(
                    "Take out", key=draft.key(f"out-{place}"), on_click=draft.topics.__setitem__, args=(place, None)
                )
        with st.expander("How its messages are read"):
            show(muted("Leave these empty at first, and test. A path is JSON keys joined by dots, such as data.temp."))
            left, right = st.columns(2)
            with left:
                ask("channel", "Channel name", "{topic}/{field}")
                ask("value", "Path to the value")
                ask("time", "Path to the time")
                ask("unit", "Unit")
            with right:
                ask("items", "Path to a list of readings")
                ask("quality", "Path to the quality")
                ask(
                    "good_quality",
                    "Marks of good quality",
                    "192, OK",
                    ", ".join(map(str, start.get("good_quality", ()))),
                )
    marks = [mark.strip() for mark in typed.pop("good_quality").split(",") if mark.strip()]
    return {"filter": "", "good_quality": marks} | {name: text.strip() for name, text in typed.items() if text.strip()}


def server_form(draft: Draft) -> Fields:
    """All but its variables."""
    fields: Fields = {}
    name, url = st.columns([2, 4.3])
    with name:
        fields["name"] = draft.name("Such as: line 1")
    with url:
        fields["url"] = draft.text("url", "Address", "opc.tcp://plc.example.com:4840") or ""
    fields |= draft.login()
    fields["security"] = st.segmented_control(
        "Security",
        _SECURITY,
        default=draft.start("security"),
        required=True,
        format_func=_SECURITY.__getitem__,
        **draft.widget("security"),
    )
    with st.expander("More about the connection"):
        known = draft.fingerprint or draft.start("server_fingerprint") or ""
        fingerprint = st.text_input("Fingerprint of the trusted certificate", known, key=draft.key(f"trusted-{known}"))
        fields["server_fingerprint"] = None if fields["security"] == "none" else fingerprint or None
        fields["sampling_s"] = st.number_input(
            "Sampling, in seconds", 0.0, 3600.0, float(draft.start("sampling_s")), 1.0, **draft.widget("sampling_s")
        )
        fields["repeats"] = st.checkbox("Take unchanged values too", draft.start("repeats"), **draft.widget("repeats"))
    return fields


def route_form(draft: Draft) -> Fields:
    fields: Fields = {"name": draft.name("Such as: maintenance")}
    fields |= draft.secret("url", "URL", "jsons://example.com/hook")
    examples = (
        "For mail: mailtos://user:password@mail.example.com?to=ann@example.com. For a webhook: jsons://host/path, or "
        "json:// without TLS. Any other apprise URL works too. It is never shown again."
    )
    show(muted(examples))
    chosen = [one for one in draft.start("assets") if one != "*"]
    takes_none = bool(draft.entry and not draft.start("assets"))
    options = list(dict.fromkeys([*chosen, *filter(None, running_engine().fleet.assets())]))
    assets = st.multiselect(
        "Assets",
        options,
        [] if "*" in draft.start("assets") else chosen,
        key=draft.key("assets"),
        placeholder="All. Choose some, or type a pattern",
        accept_new_options=True,
    )
    with st.container(horizontal=True, gap="medium"):
        fields["priority"] = st.segmented_control(
            "Lowest priority",
            PRIORITIES,
            default=draft.start("priority"),
            required=True,
            format_func=str.title,
            key=draft.key("priority"),
        )
        fields["per"] = st.segmented_control(
            "A message for each",
            _PER,
            default=draft.start("per") or "incident",
            required=True,
            format_func=_PER.__getitem__,
            key=draft.key("per"),
        )
    fields["heartbeat"] = draft.text("heartbeat", "Heartbeat: how often to send a sign of life", "Never. Such as: 1d")
    only_beats = st.checkbox(
        "Send only the heartbeat", takes_none, key=draft.key("only"), disabled=not fields["heartbeat"]
    )
    return fields | {"assets": [] if only_beats and fields["heartbeat"] else assets or ["*"]}
