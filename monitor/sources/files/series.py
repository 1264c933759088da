"""The series of a file, what their cells held, and so which of them are channels and under what names."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from monitor.core.arrays import Bools, Floats, Ints
from monitor.core.errors import InputError
from monitor.core.units import conversion
from monitor.sources.batch import name_problem
from monitor.sources.files.numbers import DOUBTED, EMPTY, FLAG, NUMBER, OVERLOAD, TEXT
from monitor.sources.files.plan import MOST_STATUS_WORDS, Plan
from monitor.sources.files.remarks import listed
from monitor.sources.files.spool import Rows
from monitor.sources.files.stacked import Part
from monitor.sources.files.table import Chunk, Column, Heading, Table, encode
from monitor.sources.files.units import as_unit, clean, split_unit
from monitor.sources.json_samples import LONGEST_UNIT

MOST_CHANNELS = 200_000
NO_SERIES = -1
_TEXTS_KEPT = 100_000


@dataclass(frozen=True)
class Channels:
    names: list[str]
    units: list[str]
    columns: list[str]  # the heading that each channel's cells stand under
    of_cell: Ints  # (series, value column): a place in `names`, or -1
    takes_flags: Bools  # (series, value column)
    texts: list[str]  # see Rows.values

    @property
    def spans_series(self) -> bool:
        """Whether some channel has cells in several series."""
        return bool(np.count_nonzero(self.of_cell >= 0) > len(self.names))


class _Series(NamedTuple):
    section: int
    part: Part
    keys: tuple[str, ...]
    unit: str


class SeriesBook:
    def __init__(self, table: Table, plan: Plan) -> None:
        self._table, self._plan = table, plan
        self._width = plan.width
        self._series: list[_Series] = []
        self._by_keys: dict[tuple[int, Part, tuple[str, ...]], list[int]] = {}
        self._converted: dict[str, None] = {}
        # The value column that a column of units speaks of.
        self._unit_place = (
            0
            if self._width == 1
            else next((at for at, value in enumerate(plan.sections[0].values) if not value.name), None)
        )
        self._counts = np.zeros((0, self._width, DOUBTED + 1), dtype=np.int64)
        self._beyond_flags = np.zeros((0, self._width), dtype=bool)  # has numbers other than 0 and 1
        self._texts = {"": 0}
        self._texts_in: list[set[str]] = [set() for _ in range(self._width)]

    def identify(self, chunk: Chunk, section: int, part: Part, usable: Bools, values: Floats) -> Ints:
        """The series of each row that is `usable`. Its `values` are converted in place to their channels' units."""
        for place, to_first in part.conversions:
            values[:, place] = to_first.apply(values[:, place])
            self._converted[f'those of "{self._heading(section, part, place).name}" below a later header'] = None
        columns = [chunk.columns[key.column] for key in self._plan.keys]
        columns = [
            pc.fill_null_forward(c) if key.fills_down else c for key, c in zip(self._plan.keys, columns, strict=True)
        ]
        if self._plan.unit_column is not None:
            columns.append(chunk.columns[self._plan.unit_column])
        if not columns:
            return np.full(len(chunk.lines), self._number(_Series(section, part, (), "")))
        exact = self._table.exact_text
        encoded = [encode(column, exact or str.strip) for column in columns]
        groups = np.zeros(len(chunk.lines), dtype=np.int64)
        for at, (codes, texts) in enumerate(encoded):
            groups = np.unique(groups * len(texts) + codes, return_inverse=True)[1] if at else codes
        first_rows = np.full(groups.max() + 1, -1)
        rows = np.flatnonzero(usable)[::-1]
        first_rows[groups[rows]] = rows
        numbers = np.full(len(first_rows), NO_SERIES)
        for row in np.sort(first_rows[first_rows >= 0]).tolist():
            cells = [texts[codes[row]] for codes, texts in encoded]
            unit = cells.pop()[:LONGEST_UNIT] if self._plan.unit_column is not None else ""
            if not exact:
                cells, unit = list(map(clean, cells)), as_unit(unit)
            if any(cells) or not cells:
                number = numbers[groups[row]] = self._number(_Series(section, part, tuple(cells), unit))
                first_unit = self._series[number].unit
                if unit != first_unit and (found := conversion(unit, first_unit)):
                    same = groups == groups[row]
                    values[same, self._unit_place] = found.apply(values[same, self._unit_place])
                    self._converted[f"{' '.join(cells)} from {unit} to {first_unit}".strip()] = None
        return numbers[groups]

    def _number(self, series: _Series) -> int:
        """Rows are another series if their unit cannot be converted, but not if they give none."""
        known = self._by_keys.setdefault((series.section, series.part, series.keys), [])
        for number in known:
            unit = self._series[number].unit
            if not unit:
                self._series[number] = series
            if (
                series.unit in (unit, "")
                or not unit
                or (self._unit_place is not None and conversion(series.unit, unit))
            ):
                return number
        if (len(self._series) + 1) * self._width > MOST_CHANNELS:
            raise InputError(f"the file has more than the limit of {MOST_CHANNELS:,} channels; check --channel-columns")
        known.append(len(self._series))
        self._series.append(series)
        return known[-1]

    def number_texts(self, cells: Column, place: int) -> Ints:
        """A number for each cell of text, by which a message can quote it later."""
        codes, texts = encode(cells)
        if len(self._texts_in[place]) <= MOST_STATUS_WORDS:
            self._texts_in[place].update(texts[: MOST_STATUS_WORDS + 1])
        for text in texts[: max(0, min(_TEXTS_KEPT - len(self._texts), _TEXTS_KEPT // 20))]:
            self._texts.setdefault(text[:60], len(self._texts))
        return np.array([self._texts.get(text[:60], 0) for text in texts])[codes]

    def count(self, rows: Rows) -> None:
        more = len(self._series) - len(self._counts)
        self._counts = np.pad(self._counts, ((0, more), (0, 0), (0, 0)))
        self._beyond_flags = np.pad(self._beyond_flags, ((0, more), (0, 0)))
        if rows.kinds.any():
            places = (rows.series[:, None] * self._width + np.arange(self._width)) * (DOUBTED + 1) + rows.kinds
            self._counts += np.bincount(places.ravel(), minlength=self._counts.size).reshape(self._counts.shape)
        else:
            self._counts[:, :, NUMBER] += np.bincount(rows.series, minlength=len(self._counts))[:, None]
        for some in (rows.take(slice(100)), rows):  # the first few rows mostly settle it
            open_columns = np.flatnonzero(~self._beyond_flags.all(axis=0))
            values, kinds = some.values[:, open_columns], some.kinds[:, open_columns]
            row, column = np.nonzero((kinds == NUMBER) & (values != 0) & (values != 1))
            self._beyond_flags[some.series[row], open_columns[column]] = True

    def channels(self, asset: str, first_title: str, notes: list[str]) -> Channels:
        # Among measurements, "off" means that there is none. It means 0 only among other ones and zeros.
        takes_flags = ~self._beyond_flags
        good = self._counts[:, :, NUMBER] + self._counts[:, :, FLAG] * takes_flags
        text = self._counts[:, :, TEXT]
        few_words = np.array([len(texts) <= MOST_STATUS_WORDS for texts in self._texts_in])
        is_sensor = (good > 0) & ((good >= text) | ((few_words | bool(self._plan.keys)) & (20 * good >= text)))
        if self._table.exact_text:
            is_sensor = good + self._counts[:, :, DOUBTED] > 0
        found = Channels([], [], [], np.full(good.shape, -1), takes_flags, list(self._texts))
        left_out: dict[str, dict[str, None]] = {}
        taken: set[str] = set()
        homes: dict[tuple[str, str, tuple[str, ...]], tuple[Part, int]] = {}
        has_sensor = is_sensor.any(axis=0)
        for series, place in np.ndindex(good.shape):
            section, part, keys, _ = self._series[series]
            if place >= len(self._plan.sections[section].values):
                continue
            value, heading = self._plan.sections[section].values[place], self._heading(section, part, place)
            name, unit = self._name(series, place, asset, first_title)
            home_part, channel = homes.get(home := (name, unit, keys), (part, -1))
            if home_part != part:  # the same sensor, under a later header
                found.of_cell[series, place] = channel
                continue
            name = f"{name} ({unit})" if name in taken and unit else name
            while name in taken:
                name = f"{name} ({series + 1})"
            if is_sensor[series, place] and not (why := name_problem(name)):
                homes[home] = part, len(found.names)
                found.of_cell[series, place] = len(found.names)
                found.names.append(name)
                found.units.append(unit)
                found.columns.append(heading.name)
                taken.add(name)
                continue
            counts = self._counts[series, place]
            if not is_sensor[series, place]:
                why = (
                    "they are text"
                    if counts[TEXT]
                    else "no value is good"
                    if counts[OVERLOAD:].any()
                    else "they are empty"
                )
            if heading.text or counts.sum() > counts[EMPTY]:
                whole_column = value.name and not has_sensor[place]
                left_out.setdefault(str(why), {})[f'"{(heading.name if whole_column else name)[:80]}"'] = None
        notes += [f"Left out because {why}: {listed(list(names))}." for why, names in left_out.items()]
        if self._converted:
            notes.append(f"Values were converted to the unit that came first: {listed(list(self._converted))}.")
        if titles := [
            f'"{title}"' for title in dict.fromkeys(one.part.title or first_title for one in self._series) if title
        ]:
            notes.append(f"The file holds several tables, whose titles begin their channels' names: {listed(titles)}.")
        spellings = Counter(name.casefold() for name in found.names)
        if alike := [f'"{name}"' for name in found.names if spellings[name.casefold()] > 1]:
            notes.append(f"These differ only in case, and were kept apart: {listed(alike)}.")
        return found

    def _heading(self, section: int, part: Part, place: int) -> Heading:
        return (part.headings or self._table.headings)[self._plan.sections[section].values[place].column]

    def _name(self, series: int, place: int, asset: str, first_title: str) -> tuple[str, str]:
        section, part, cells, row_unit = self._series[series]
        value, heading = self._plan.sections[section].values[place], self._heading(section, part, place)
        if heading != self._table.headings[value.column]:
            value = replace(value, name=value.name and heading.name, unit=heading.unit)
        parts = [
            key.prefix + cell.removesuffix(".0") if key.prefix else cell
            for key, cell in zip(self._plan.keys, cells, strict=True)
            if cell
        ]
        unit = value.unit if value.name and self._width > 1 else row_unit or value.unit
        if not value.name and not self._table.exact_text:
            parts[-1], own_unit = split_unit(parts[-1])
            unit = row_unit or own_unit or unit
        own = "" if value.name == first_title else value.name  # a title may be all that names a column
        return "/".join(text for text in (asset.strip("/ "), part.title or first_title, *parts, own) if text), unit
