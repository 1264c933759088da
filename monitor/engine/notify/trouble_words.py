"""The monitor's own troubles in plain text, which may hold names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from monitor.alarms.finding import moment, period
from monitor.store.troubles import FAILURES, Trouble, TroubleKind

# `mended` is a failure that was over before anybody had been told of it.
News = Literal["opened", "mended", "ended"]

LISTED = 20  # in one message


@dataclass(frozen=True)
class _Words:
    one: str
    several: str
    over: str
    several_over: str
    effect: str


_WORDS: dict[TroubleKind, _Words] = {
    "watch": _Words(
        'The watch "{}" has failed',
        "{:,} watches have failed",
        'The failure of the watch "{}" is over',
        "The failure of {:,} watches is over",
        "It has not rebuilt itself so far. If its page shows it as failed, restart it there.",
    ),
    "asset-model": _Words(
        'The asset model of "{}" has stopped',
        "{:,} asset models have stopped",
        'The failure of the asset model of "{}" is over',
        "The failure of {:,} asset models is over",
        "Each of its channels is watched alone until it is fitted again.",
    ),
    "source": _Words(
        'The source "{}" is down',
        "{:,} sources are down",
        'The outage of the source "{}" is over',
        "The outage of {:,} sources is over",
        "Its channels get no data.",
    ),
    "disk": _Words("Samples are being refused", "", "Samples are taken again", "", "Make room on the disk."),
    "queue": _Words(
        "Samples come faster than they can be stored",
        "",
        "Samples are stored without delay again",
        "",
        "Alarms come late meanwhile.",
    ),
    "replays": _Words(
        "The backlog of samples to be judged is not shrinking",
        "",
        "The backlog of samples has been judged",
        "",
        "A fault among them has no alarm until they are judged.",
    ),
}


def headline(troubles: Sequence[Trouble], news: News = "opened") -> str:
    """Of troubles of one kind."""
    words, alone = _WORDS[troubles[0].kind], len(troubles) == 1
    one, several = (words.over, words.several_over) if news == "ended" else (words.one, words.several)
    return one.format(troubles[0].subject) if alone else several.format(len(troubles))


def sentence(trouble: Trouble, zone: tzinfo, outcome: str | None = None) -> str:
    """Since when and why; then what it means, or how it ended."""
    start_us = trouble.since_us
    when = f"at {moment(start_us, zone)}" if trouble.kind in FAILURES else period(start_us, trouble.gone_us, zone)
    ending = _WORDS[trouble.kind].effect if outcome is None else outcome
    return f"{when[0].upper()}{when[1:]}: {trouble.reason.rstrip('.')}. {ending}".strip()


def message(news: News, troubles: Sequence[Trouble], outcomes: Mapping[str, str], zone: tzinfo) -> tuple[str, str]:
    """Title and body, for troubles of one kind. `outcomes` tells by subject how those that are gone have ended."""
    lines = [
        f"{one.subject}. " * (len(troubles) > 1) + sentence(one, zone, outcomes.get(one.subject))
        for one in troubles[:LISTED]
    ]
    more = [f"and {len(troubles) - LISTED:,} more"] if len(troubles) > LISTED else []
    return f"biaswatch: {headline(troubles, news)}", "\n".join([*lines, *more])
