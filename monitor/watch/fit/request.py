"""One try at fitting a learning watch. It takes and gives plain values, so that another process can make it."""

from collections.abc import Sequence
from dataclasses import dataclass

from monitor.core.errors import InputError
from monitor.core.readings import ReadingsByChannel
from monitor.watch.config import WatchConfig
from monitor.watch.fit.fitting import fit_watch
from monitor.watch.fit.learning import choose_nominal
from monitor.watch.fitted import FittedWatch
from monitor.watch.selection import Selection


@dataclass(frozen=True)
class FitRequest:
    config: WatchConfig
    readings: ReadingsByChannel
    wanted: int  # usable samples
    chosen: Selection | None  # set where the user has said that all of `readings` is nominal


@dataclass(frozen=True)
class Learned:
    fitted: FittedWatch
    nominal: ReadingsByChannel
    selection: Selection


@dataclass(frozen=True)
class NotYet:
    note: str
    usable: int
    more: int  # samples to wait for


@dataclass(frozen=True)
class Failed:
    reason: str


Outcome = Learned | NotYet | Failed


def try_fits(requests: Sequence[FitRequest]) -> list[Outcome]:
    return [_try_fit(request) for request in requests]


def _try_fit(request: FitRequest) -> Outcome:
    config, lead = request.config, request.config.channels[0]
    given = len(request.readings[lead])
    try:
        if request.chosen:
            return Learned(fit_watch(config, request.readings), request.readings, request.chosen)
        choice = choose_nominal(config, request.readings, request.wanted)
        if choice.nominal is None or choice.end_us is None:
            return NotYet(choice.note, choice.usable, max(choice.retry_at - given, 1))
        selection = Selection.between(int(choice.nominal[lead].time_us[0]), choice.end_us)
        return Learned(fit_watch(config, choice.nominal), choice.nominal, selection)
    except InputError as error:
        return NotYet(f"No model could be fitted yet: {error}", 0, max(request.wanted, given))
    except Exception as error:  # one watch's trouble must not stop the others
        return Failed(f"its fit failed: {error!r}")
