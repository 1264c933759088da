"""A runner's state as bytes: named arrays in NumPy's own archive format, which checks each one's sum."""

import io
import zipfile
from collections.abc import Mapping

import numpy as np

from monitor.core.arrays import Rows
from monitor.core.errors import InputError

_VERSION = 1
_DAMAGED = "the saved state of this asset is damaged, belongs to another model, or was written by a later release"


def pack(arrays: Mapping[str, Rows], blobs: Mapping[str, bytes]) -> bytes:
    file = io.BytesIO()
    parts = {**arrays, **{name: np.frombuffer(blob, np.uint8) for name, blob in blobs.items()}}
    np.savez(file, allow_pickle=False, version=_VERSION, **parts)
    return file.getvalue()


def unpack(state: bytes, arrays: Mapping[str, Rows], blobs: list[str]) -> dict[str, bytes]:
    """Fills `arrays` in place, and returns the blobs of those names."""
    try:
        with np.load(io.BytesIO(state), allow_pickle=False) as archive:
            saved = {name: archive[name] for name in ("version", *arrays, *blobs)}
    except (ValueError, KeyError, EOFError, OSError, zipfile.BadZipFile):
        raise InputError(_DAMAGED) from None
    if saved["version"] != _VERSION:
        raise InputError(_DAMAGED)
    for name, array in arrays.items():
        if (saved[name].dtype, saved[name].shape) != (array.dtype, array.shape):
            raise InputError(_DAMAGED)
        array[...] = saved[name]
    return {name: saved[name].tobytes() for name in blobs}
