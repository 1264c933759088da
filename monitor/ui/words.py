"""How states, detectors and times are put to people. Each colour comes with a word and a symbol."""

from dataclasses import dataclass
from functools import cached_property

from monitor.alarms.alarm import Priority, Verdict
from monitor.alarms.finding import amount
from monitor.alarms.life_cycle import State
from monitor.core.times import SECOND_US, duration_in_words
from monitor.store.fleet import WatchState
from monitor.store.machines import machine_key
from monitor.ui.markup import Html, Tone, badge, link, muted, tag
from monitor.watch.config import WatchConfig


@dataclass(frozen=True)
class Look:
    words: str
    tone: Tone
    symbol: str
    meaning: str

    @cached_property
    def badge(self) -> Html:
        return tag("span", badge(self.words, self.tone, self.symbol), title=self.meaning)


WATCH_LOOKS: dict[WatchState, Look] = {
    "alarm": Look("Alarm", "alarm", "▲", "The readings have changed from what is expected, or passed a limit."),
    "sensor-fault": Look("Sensor fault", "warning", "◆", "The sensor is silent, stuck or sending bad quality."),
    "failed": Look("Failed", "warning", "✕", "The watch has stopped on an error, and judges nothing."),
    "returned": Look("Returned", "caution", "↩", "An alarm has cleared, but nobody has acknowledged it."),
    "untrusted": Look("Untrusted", "caution", "?", "Its model of normal is doubtful, and so are its alarms."),
    "waiting": Look("Waiting", "calm", "◷", "Some of its samples are stored, but not judged yet."),
    "learning": Look("Learning", "calm", "◔", "Still collecting samples of what is normal."),
    "paused": Look("Paused", "calm", "‖", "Not judging at the moment, for instance while the machine stands."),
    "shelved": Look("Shelved", "calm", "▭", "Still judged, but nobody is called until the shelving ends."),
    "out-of-service": Look("Out of service", "calm", "⊘", "Its asset is under maintenance; nobody is called."),
    "normal": Look("Normal", "calm", "○", "The readings are as expected."),
    "off": Look("Off", "calm", "–", "Switched off. Samples are stored, but not judged."),
}
ALARM_LOOKS: dict[State, Look] = {
    "unacknowledged": Look("Unacknowledged", "alarm", "▲", "Active, and nobody has acknowledged it."),
    "acknowledged": Look("Acknowledged", "warning", "✓", "Still active; somebody has seen it."),
    "returned": Look("Returned", "caution", "↩", "Cleared, but nobody has acknowledged it."),
    "closed": Look("Closed", "calm", "○", "Cleared and acknowledged."),
}
VERDICTS: dict[Verdict, str] = {
    "real-fault": "Real fault",
    "false-alarm": "False alarm",
    "planned-change": "Planned change",
}
_DETECTORS = {
    "change-time": "since the likeliest onset",
    "glr": "in the latest samples",
    "sequential-em": "by a running estimate",
    "window-glr": "against the model's prediction",
    "likelihood-ratio": "for a known fault",
}
_PRIORITY_MARKS: dict[Priority, str] = {"high": "●●●", "medium": "●●○", "low": "●○○"}


def priority_mark(priority: Priority) -> Html:
    return tag(
        f"span.bw-priority.{priority}", tag("i", _PRIORITY_MARKS[priority], aria_hidden="true"), priority.title()
    )


def watch_link(name: str) -> Html:
    asset, slash, own = name.rpartition("/")
    return link([muted(asset + slash), own], "channel", channel=name)


def machine_link(asset: str, watch: str = "") -> Html:
    """`watch` counts only where it has no asset."""
    return link(asset or watch, "asset", asset=machine_key(asset, watch))


def ago(time_us: int, now_us: int) -> str:
    seconds = (now_us - time_us) / SECOND_US
    return "just now" if seconds < 5 else f"{duration_in_words(round(seconds))} ago"


def watched_unit(config: WatchConfig, unit: str) -> str:
    return f"{unit}/s" if config.rate else unit


def reading(value: float, unit: str = "") -> str:
    """A sensor's value, with enough digits to see it move."""
    return f"{value:#.4g} {unit}".strip() if not value or 1e-4 <= abs(value) < 999.9 else amount(value, unit)


def signed(value: float, unit: str = "") -> str:
    return f"{'−' if value < 0 else '+' if value else ''}{amount(abs(value), unit)}"


def chance(probability: float) -> str:
    return "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def detector_words(detector: str) -> str:
    """What a detector looks at, then its name."""
    return f"{_DETECTORS[detector]} ({detector})" if detector in _DETECTORS else detector
