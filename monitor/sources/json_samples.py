"""The body of `POST /api/v1/samples`."""

import math
from datetime import tzinfo
from typing import Any

from monitor.core.errors import InputError, TooLargeError
from monitor.sources.batch import Batch, BatchBuilder, name_problem
from monitor.sources.json_values import load_json, read_time_us, read_value, shown
from monitor.sources.quality import is_good

MOST_SAMPLES = 1_000_000
MOST_JSON_CONTAINERS = MOST_SAMPLES + 1000  # an object for each sample, and some around them
MOST_JSON_VALUES = 6 * MOST_SAMPLES
LONGEST_UNIT = 64


def parse_samples(body: bytes, zone: tzinfo) -> Batch:
    """A bad sample becomes a rejection. Only a body that holds no list of samples raises `InputError`."""
    try:
        document = load_json(body, MOST_JSON_CONTAINERS, MOST_JSON_VALUES)
    except TooLargeError as error:
        raise TooLargeError(f"{error}; a request may hold {MOST_SAMPLES:,} samples") from None
    samples = document.get("samples") if isinstance(document, dict) else None
    if not isinstance(samples, list):
        raise InputError('the body must look like {"samples": [{"channel": ..., "time": ..., "value": ...}]}')
    if len(samples) > MOST_SAMPLES:
        raise TooLargeError(f"the request holds {len(samples):,} samples; the limit is {MOST_SAMPLES:,}")
    builder = BatchBuilder()
    times_us: dict[str, int] = {}  # many channels share each time
    for index, sample in enumerate(samples):
        channel = sample.get("channel") if isinstance(sample, dict) else None
        if not isinstance(channel, str):
            builder.reject(index, 'a sample must be an object whose "channel" is a string')
            continue
        try:
            time = sample.get("time")
            if not isinstance(time, str):
                time_us = read_time_us(time, zone)
            elif time in times_us:
                time_us = times_us[time]
            else:
                time_us = times_us[time] = read_time_us(time, zone)
            if len(sample) == 3:
                builder.add(index, channel, time_us, read_value(sample.get("value")))
            else:
                builder.add(index, channel, time_us, *_value_quality_unit(sample))
        except InputError as error:
            builder.reject(index, str(error), None if name_problem(channel) else channel)
    return builder.build()


def _value_quality_unit(sample: dict[str, Any]) -> tuple[float, bool, str]:
    value, quality, unit = sample.get("value"), sample.get("quality"), sample.get("unit") or ""
    good = quality is None or is_good(quality)
    if good is None:
        raise InputError(f'the quality {shown(quality)} is not clear; send "good" or "bad"')
    if not isinstance(unit, str) or len(unit) > LONGEST_UNIT or not unit.isprintable():
        raise InputError(f"the unit must be plain text of at most {LONGEST_UNIT} characters")
    return math.nan if value is None and not good else read_value(value), good, unit
