"""The tables of a history, with each reading's clean value and its mark."""

import functools
import logging
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.graph.pools import NO_TIME
from ...kernels.jit import Array
from ...kernels.values import BOOLEAN, FLOAT, INTEGER, MISSING, TEXT
from ..errors import InputError, printable
from ..memory.marks import EMPTY, FILLED, FIXED, GOOD, QUALITIES, Judged
from ..reading.arrow import among, blanks, joined, pa, pc, replaced, strings, to_arrow
from ..reading.kinds import suffix_of
from ..reading.readings import Readings
from ..reading.tables.table import Table
from ..reading.tables.values import Values
from .as_columns import as_frame, as_table
from .outputs import write_file, write_folder
from .rewrites import NEW, Edited, Rewrite

_FORMS: dict[str, str] = dict.fromkeys((".csv", ".dat", ".txt", ".psv"), "csv")
_FORMS |= {".tsv": "tsv", ".tab": "tsv", ".xlsx": "xlsx", ".parquet": "parquet", ".pq": "parquet"}

log = logging.getLogger("starclean")


def check_output(readings: Readings, out: str) -> str:
    """Return the form that `out` will have, or refuse it. This can be done before the work."""
    count, is_folder = len(readings.tables), out.endswith(os.sep) or Path(out).is_dir()
    form = "folder" if is_folder else "csv" if out == "-" else _FORMS.get(suffix_of(out))
    targets = {Path(out).resolve()} if out != "-" else set()
    read = (Path(file).resolve() for file in readings.files if file != "-")
    if overwritten := next((file for file in read if targets & {file, file.parent}), None):
        cause = f"could overwrite {overwritten.name}; choose another"
    elif not count:
        cause = "writes tables with times back, and there is none among the files"
    elif not form:
        cause = "must end in .csv, .tsv, .dat, .xlsx or .parquet, or in / for a folder"
    elif count > 1 and form not in ("folder", "xlsx"):
        cause = f"holds one table, and there are {count}; name a folder, as in --out cleaned/"
    else:
        return form
    raise InputError(printable(f"--out {out} {cause}"))


def write_cleaned(
    readings: Readings, out: str, judged: Collection[str], marks: Judged, *, reasons: bool = False
) -> None:
    """`marks` has the readings that are not good, in order of place. Raises InputError."""
    form, rewrites = check_output(readings, out), [*_rewrites(readings, judged, marks, reasons)]
    if readings.has_other_readings:
        log.warning("--out %s only gets the tables, and not the readings of the other files", out)
    if form != "folder":
        return write_file(rewrites, out, form)
    Path(out).mkdir(parents=True, exist_ok=True)
    write_folder(rewrites, Path(out))


def cleaned_tables(
    readings: Readings, judged: Collection[str], marks: Judged, *, reasons: bool = False
) -> list[Any]:
    """Return each table that has times: a pandas frame if it was one, and else an Arrow table."""
    return [
        as_table(rewrite) if rewrite.table.grid.frame is None else as_frame(rewrite)
        for rewrite in _rewrites(readings, judged, marks, reasons)
    ]


def _rewrites(
    readings: Readings, judged: Collection[str], marks: Judged, reasons: bool
) -> Iterator[Rewrite]:
    places, wanted = np.ascontiguousarray(marks.readings["place"]), set(judged)
    endings = ["flag", "reported", *["rules"] * reasons]
    for table, first_place in readings.first_places.items():
        own = {place: [name] for name, place in table.attributes.items() if not table.wide}
        chosen = {n for n, names in (own | table.readings).items() if wanted.intersection(names)}
        names, sources, columns = list[str](), list[int](), np.full(table.body.width, NEW)
        taken_up = {name.casefold() for name in table.header.names}
        for place, name in enumerate(table.header.names):
            names.append(name)
            sources.append(place)
            if place in chosen:
                columns[place], base = (
                    len(names) - 1,
                    table.header.plain[place] or f"column_{place + 1}",
                )
                names += _free_names(base, endings, taken_up, table)
                sources += [NEW, place, NEW][: len(endings)]
        marker = _Marker(table, first_place, columns, marks, places, [*wanted], reasons)
        yield Rewrite(table, names, np.array(sources), marker.edit)


def _free_names(base: str, endings: list[str], taken_up: set[str], table: Table) -> list[str]:
    names, number = [f"{base}_{ending}" for ending in endings], 1
    while taken_up.intersection(map(str.casefold, names)):
        names = [f"{base}_{ending}_{number + 1}" for ending in endings]
        number += 1
    if number > 1:
        log.warning(
            "%s has such a column already, so the marks are in `%s`", table.grid.place, names[0]
        )
    taken_up.update(map(str.casefold, names))
    return names


class _Marker:
    """`columns` has, for each of the table's that is judged, the column of its clean values."""

    def __init__(
        self, table: Table, first_place: int, columns: Array, marks: Judged, places: Array,
        judged: list[str], has_reasons: bool,
    ) -> None:  # fmt: skip
        self._table, self._first_place, self._columns = table, first_place, columns
        self._marks, self._places, self._has_reasons = marks, places, has_reasons
        self._chosen, self._judged = np.flatnonzero(columns != NEW), strings(judged)

    def edit(self, edited: Edited) -> None:
        table, block, width = self._table, edited.block, self._table.body.width
        assert table.times
        qualities, is_timed = edited.add_texts([*QUALITIES]), table.times.of(block) != NO_TIME
        is_judged = np.tile(is_timed, (len(self._chosen), 1))
        if table.fields:
            is_wanted = among(block.texts(table.header.roles["field"]), self._judged)
            is_judged[self._chosen == table.header.roles["value"]] &= is_wanted
        is_empty = table.reader.values(block, self._chosen.tolist(), block.rows).kinds == MISSING
        clean, flags = (np.ix_(self._columns[self._chosen] + n, block.rows) for n in (0, 1))
        edited.codes[clean] = np.where(is_judged & is_empty, edited.blank, edited.codes[clean])
        edited.codes[flags] = np.where(
            is_judged, qualities + np.where(is_empty, EMPTY, GOOD), edited.blank
        )

        start = self._first_place + block.start * width
        marks = self._marks.readings[
            slice(*self._places.searchsorted([start, start + block.codes.size]))
        ]
        marks = marks[self._columns[(marks["place"] - start) % width] != NEW]
        rows, places = np.divmod(marks["place"] - start, width)
        columns = self._columns[places]
        edited.codes[columns + 1, rows] = qualities + marks["quality"].astype(np.int32)
        if self._has_reasons:
            distinct, which = np.unique(marks["reason"], return_inverse=True)
            texts = [" ".join(self._marks.reasons[reason]) for reason in distinct.tolist()]
            edited.codes[columns + 3, rows] = edited.add_texts(texts) + which
        is_new = np.isin(marks["quality"], (FIXED, FILLED))
        first = edited.add(self._spelled(marks[is_new], places[is_new]))
        edited.codes[columns[is_new], rows[is_new]] = first + np.arange(is_new.sum())

    def _spelled(self, marks: Array, places: Array) -> Values:
        """Write clean values with their column's decimal mark and unit."""
        kinds, bits = marks["clean_kind"].copy(), marks["clean_bits"].copy()
        texts = blanks(len(marks))
        for kind, values in (INTEGER, bits), (FLOAT, bits.view(np.float64)), (BOOLEAN, bits != 0):
            texts = replaced(
                texts, kinds == kind, to_arrow(values[kinds == kind]).cast(pa.string())
            )
        commas, units = self._styles
        if (has_comma := commas[places] & (kinds == FLOAT)).any():
            texts = pc.if_else(to_arrow(has_comma), pc.replace_substring(texts, ".", ","), texts)
        if self._table.cell_units:
            is_number = to_arrow((kinds == INTEGER) | (kinds == FLOAT))
            texts = pc.if_else(is_number, joined(texts, units.take(to_arrow(places))), texts)
        distinct, which = np.unique(bits[kinds == TEXT], return_inverse=True)
        words = strings([self._marks.texts.by_number[number] for number in distinct.tolist()])
        return Values(kinds, bits, replaced(texts, kinds == TEXT, words.take(to_arrow(which))))

    @functools.cached_property
    def _styles(self) -> tuple[Array, Any]:
        table, places = self._table, range(self._table.body.width)
        commas = np.array([table.mark_in(place) == "comma" for place in places])
        return commas, strings([table.unit_after(place) for place in places])
