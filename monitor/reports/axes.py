"""Round values and times for a chart's axes, with their labels."""

import math
from datetime import datetime, timedelta, tzinfo

from monitor.core.times import SECOND_US, from_us, to_us

_VALUE_TICKS = 4
_TIME_TICKS = 7
_DAY_S = 86400
_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
_STEPS_DAYS = (1, 2, 4, 7, 14)
_STEPS_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600, 1200)


def value_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Between these, which must differ. A power of ten is written only where a row of digits could not be read."""
    rough = (high - low) / _VALUE_TICKS
    power = math.floor(math.log10(rough))
    step = min((factor * 10.0**power for factor in (1, 2, 5, 10)), key=lambda one: abs(math.log(one / rough)))
    places = max(-math.floor(math.log10(step) + 1e-9), 0)
    form = f",.{places}f" if places <= 8 and max(-low, high) < 1e12 else ".4g"
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [(value, format(value, form).replace("-", "−")) for value in values]


def time_ticks(start_us: int, end_us: int, zone: tzinfo) -> list[tuple[int, str, str]]:
    """Each with its label, and below that its day or year if the tick before had another."""
    rough_s = (end_us - start_us) / SECOND_US / _TIME_TICKS
    first, last = (from_us(one).astimezone(zone).replace(tzinfo=None) for one in (start_us, end_us))
    midnight = datetime.combine(first.date(), datetime.min.time())
    if step_s := next((one for one in (*_STEPS_S, *(n * _DAY_S for n in _STEPS_DAYS)) if one >= rough_s), None):
        step = timedelta(seconds=step_s)
        local = [midnight + n * step for n in range((first - midnight) // step, (last - midnight) // step + 1)]
        forms = ("%d %b", "%Y") if step_s >= _DAY_S else ("%H:%M" if step_s >= 60 else "%H:%M:%S", "%d %b %Y")
    else:
        months = next(one for one in _STEPS_MONTHS if one * 31 * _DAY_S >= rough_s)
        counted = range(first.year * 12 // months * months, last.year * 12 + last.month, months)
        local, forms = [midnight.replace(n // 12, n % 12 + 1, 1) for n in counted], ("%b", "%Y")
    ticks, above = [], ""
    for naive in local:
        time_us = to_us(naive.replace(tzinfo=zone))
        exists = from_us(time_us).astimezone(zone).replace(tzinfo=None) == naive  # not in an hour that clocks skip
        if exists and start_us <= time_us <= end_us:
            label, wider = map(naive.strftime, forms)
            ticks.append((time_us, label, wider if wider != above else ""))
            above = wider
    return ticks


def zone_names(start_us: int, end_us: int, zone: tzinfo) -> str:
    """Such as `CET`, or `CET and CEST`."""
    times_us = (start_us + (end_us - start_us) * n // 12 for n in range(13))
    return " and ".join(dict.fromkeys(from_us(one).astimezone(zone).strftime("%Z") for one in times_us))
