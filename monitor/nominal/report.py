"""The fit report: what a model is worth, in plain words."""

from typing import Literal

from monitor.core.records import Record

Level = Literal["ok", "note", "warning", "untrusted"]
RATE_OFFER = "Watch its rate instead"  # stored reports hold these words, so they must stay


class Finding(Record):
    topic: str  # a stable key such as "samples", "constant", "drift" or "tolerance"
    level: Level
    text: str  # whole sentences; may hold channel names, so show it as plain text


class FitReport(Record):
    samples: int
    findings: tuple[Finding, ...]
    smallest_bias: float  # in the unit of the watch's first channel
    held_out_log_likelihood: float | None = None  # mean over samples that the fit did not see
    held_out_gain: float | None = None  # the same, less a Gaussian's

    @property
    def distrust(self) -> str | None:
        """Why this model should not be trusted, if it should not."""
        return next((finding.text for finding in self.findings if finding.level == "untrusted"), None)

    @property
    def offers_rate(self) -> bool:
        """Whether the channel has no steady level, so that its rate would be the better thing to watch."""
        return any(RATE_OFFER in finding.text for finding in self.findings)
