"""Reads a watch's saved state, also in the positional formats that were written before it had named parts.

Their layout is frozen here, and they are converted to version 1 of each part. Nothing here follows the pipeline's
own records, so that those are free to change.
"""

import json
import struct
import zlib
from typing import Any

import numpy as np

from monitor.core.state_parts import Parts, damaged, pack, unpack
from monitor.watch.align.aligner import pauses_in_words
from monitor.watch.align.alignment import alone
from monitor.watch.config import WatchConfig
from monitor.watch.expect.derivation import out_of_range
from monitor.watch.fitted import DerivedModel, FittedWatch

# A series' state was a version byte and then these records, whose sizes in bytes are given for each version.
_SERIES_PARTS = {
    b"\x01": {"sensor": 104, "filter": 128, "history": 3088, "episode": 80},
    b"\x02": {"sensor": 112, "filter": 168, "history": 3088, "episode": 80},
}
_DETECTORS = {"glr": 2824, "change-time": 1032, "sequential-em": 496}
_GROUP_PARTS = ("filter", *_DETECTORS, "standing", "follower", "times", "levels", "pace")
_SENSOR_BYTES, _PACE_BYTES = 112, 32
_NEVER_US, _FIRST_WAIT_US = -(2**61), 900_000_000
_LENGTH = struct.Struct("<I")


def is_positional(state: bytes) -> bool:
    return state[:1] in _SERIES_PARTS


def parts_of(state: bytes | None, fitted: FittedWatch) -> Parts:
    if state is None or not is_positional(state):
        return unpack(state)
    model, config = fitted.model, fitted.config
    if model.kind == "single":
        sensor, shift = _series(state, config)
        return _first_versions({"sensor": _named({"always": sensor}), "shift": shift})
    if model.kind == "derived":
        return _first_versions(_derived(state, fitted, model))
    own, *sensors = _split(state, 1 + len(config.channels + config.inputs))
    fields = json.loads(own)
    memory = fields["window"]["memory"]
    memory["hold_off_until"] = memory.pop("deaf_until")
    parts = {
        "align": _aligner(fields["aligner"], config),
        "sensor": _sensors(sensors, fitted),
        "state-space": json.dumps(
            {name: fields[name] for name in ("last", "expectation", "rows_since_break")}
        ).encode(),
        "window tests": json.dumps({name: fields[name] for name in ("window", "ratios", "switched")}).encode(),
    }
    return _first_versions(parts)


def _derived(state: bytes, fitted: FittedWatch, model: DerivedModel) -> dict[str, bytes]:
    config = fitted.config
    aligner, detection, outside, *sensors = _split(state, 3 + len(config.channels))
    ranges = zip(config.covariates, model.derivation.coverages, strict=True)
    reasons = ["", *(f"out of range: {out_of_range(name, coverage)}" for name, coverage in ranges)]
    parts = {
        "align": _aligner(json.loads(aligner), config),
        "sensor": _sensors(sensors, fitted),
        "covariates": struct.pack("<q", reasons.index(outside.decode())),
    }
    if len(config.channels) == 1:
        return parts | {"shift": _series(detection, config)[1]}
    group = _split(detection, len(_GROUP_PARTS), len(_GROUP_PARTS) - 1)
    return parts | {"group": _named(dict(zip(_GROUP_PARTS, group, strict=False)))}


def _series(state: bytes, config: WatchConfig) -> tuple[bytes, bytes]:
    """The states of its sensor and of its shift check. Fields that version 1 lacks are zero."""
    detectors = dict.fromkeys(_DETECTORS, 8 + 32 * config.window) if config.method == "paper" else _DETECTORS
    sizes = _SERIES_PARTS.get(state[:1], {}) | detectors
    if len(state) != 1 + sum(sizes.values()):
        raise damaged()
    parts, place = {}, 1
    for name, size in sizes.items():
        parts[name] = state[place : place + size].ljust(_SERIES_PARTS[b"\x02"].get(name, 0), b"\0")
        place += size
    return parts.pop("sensor"), _named(parts)


def _sensors(states: list[bytes], fitted: FittedWatch) -> bytes:
    always, while_running, gates = zip(*(_split(state, 3) for state in states), strict=True)
    parts = {
        name: b"".join(one.ljust(_SENSOR_BYTES, b"\0") for one in own)
        for name, own in (("always", always), ("while running", while_running))
    }
    for n, gate in enumerate(gates if fitted.config.run_while else ()):
        assert fitted.alignment
        own = alone(fitted.config, fitted.alignment, fitted.config.members[n])[0]
        parts[f"gate {n}"] = _aligner(json.loads(gate), own)
    return _named(parts)


def _aligner(fields: dict[str, Any], config: WatchConfig) -> bytes:
    times_us = fields["row_us"], fields["resumed_us"], fields.get("released_us", _NEVER_US)
    records, samples = [struct.pack("<4q", *times_us, pauses_in_words(config).index(fields["pause"]))], []
    for held in fields["held"]:
        held = {name: value for name, value in held.items() if value is not None}
        timing = held["reported_us"], held.get("good_us", held["reported_us"]), held.get("missed_us", _NEVER_US)
        rest = held.get("patience_us", _FIRST_WAIT_US), *held.get("latest_good", (_NEVER_US, 0.0))
        pace = bytes.fromhex(held.get("pacer", "")).ljust(_PACE_BYTES, b"\0")
        records.append(struct.pack("<6qd", len(held["time_us"]), *timing, *rest) + pace)
        values = np.array(held["value"], np.float64).tolist()  # None stood for a bad sample
        samples += [struct.pack("<qd", *sample) for sample in zip(held["time_us"], values, strict=True)]
    return b"".join(records + samples)


def _split(state: bytes, *counts: int) -> list[bytes]:
    """The parts of a version byte, a checksum, and each part behind its length. There must be one of `counts`."""
    place, parts = 1 + _LENGTH.size, []
    intact = state[:place] == b"\x01" + _LENGTH.pack(zlib.crc32(state[place:]))
    while intact and place < len(state):
        start = place + _LENGTH.size
        place = start + _LENGTH.unpack_from(state, place)[0]
        parts.append(state[start:place])
    if len(parts) not in counts:
        raise damaged()
    return parts


def _first_versions(parts: dict[str, bytes]) -> Parts:
    return {name: (1, part) for name, part in parts.items()}


def _named(parts: dict[str, bytes]) -> bytes:
    return pack(_first_versions(parts))
