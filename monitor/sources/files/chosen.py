"""Some channels of a file that has been read, put under the name of a machine."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from monitor.core.errors import InputError
from monitor.sources.batch import Batch, check_name
from monitor.sources.files.reading import FileReading


def name_under(asset: str, name: str) -> str:
    """As the option `asset` names a channel."""
    return f"{asset}/{name}" if (asset := asset.strip("/ ")) else name


class ChosenChannels(FileReading):
    """Shares the rows of `whole`, so the file is not read again, and `whole` must stay open."""

    def __init__(self, whole: FileReading, names: Collection[str], asset: str) -> None:
        vars(self).update(vars(whole))
        self._whole = whole
        self._names = {one.name: check_name(name_under(asset, one.name)) for one in whole.channels if one.name in names}
        if not self._names:
            raise InputError("no channel is ticked, so there is nothing to import")
        left_out = [one for one in whole.channels if one.name not in self._names]
        self._left_out = {one.name for one in left_out}
        self._asset = asset
        self.channels = tuple(replace(one, name=self._names[one.name]) for one in whole.channels if one.name in names)
        self.samples -= sum(one.samples for one in left_out)

    def batches(self) -> Iterator[Batch]:
        for batch in self._whole.batches():
            wanted = np.array([name not in self._left_out for name in batch.names], np.bool_)
            kept = wanted[batch.channel]
            yield replace(
                batch,
                names=tuple(self._renamed(name) for name in batch.names if name not in self._left_out),
                channel=(np.cumsum(wanted) - 1)[batch.channel[kept]],
                time_us=batch.time_us[kept],
                value=batch.value[kept],
                good=batch.good[kept],
                index=batch.index[kept],
                units={self._renamed(name): unit for name, unit in batch.units.items() if name not in self._left_out},
                rejected=tuple(
                    replace(one, channel=one.channel and self._renamed(one.channel))
                    for one in batch.rejected
                    if one.channel not in self._left_out
                ),
            )

    def nominal_end_us(self, rows: int) -> dict[str, int]:
        ends_us = self._whole.nominal_end_us(rows)
        return {chosen: ends_us[name] for name, chosen in self._names.items() if name in ends_us}

    def _renamed(self, name: str) -> str:
        return check_name(name_under(self._asset, name))
