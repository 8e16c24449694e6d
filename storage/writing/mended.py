"""The tables that were read, as they were but for their fixes."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...kernels.graph.pools import NO_TIME
from ..files import Location
from ..memory.values import Value, same_value
from ..reading.arrow import among, strings, taken
from ..reading.tables.body import Block
from ..reading.tables.table import Table
from ..reading.tables.values import Values
from .outputs import write_file, write_folder
from .rewrites import NEW, Edited, Rewrite, as_objects, packed
from .sheets import as_text
from .versions import ENTITY, Fixes


class _Cell(NamedTuple):
    """A cell that could get a fix."""

    ts: int
    block: int
    row: int
    place: int
    value: Value | None


def write_tables(tables: Sequence[Table], fixes: Fixes, path: Location, form: str) -> None:
    """Write one table, or any number as a workbook."""
    write_file([_rewrite(table, fixes) for table in tables], path, form)


def write_each(tables: Sequence[Table], fixes: Fixes, folder: Path) -> None:
    """Write a file for each that was read."""
    write_folder([_rewrite(table, fixes) for table in tables], folder)


def _rewrite(table: Table, fixes: Fixes) -> Rewrite:
    width, found = table.body.width, defaultdict[tuple[str, str], list[_Cell]](list)
    for block in () if table.has_edges or not fixes else table.body:
        for key, cell in (_of_sensors if table.wide else _of_vertices)(table, block, fixes):
            found[key].append(cell)
    added: dict[str, int] = {}
    changes: list[tuple[_Cell, Value | None]] = []
    for (name, attribute), cells in reversed(found.items()):
        value = fixes[name][attribute]
        for cell in _chosen(cells, is_removed=value is None):
            place = (
                added.setdefault(attribute, width + len(added)) if cell.place == NEW else cell.place
            )
            changes.append((cell._replace(place=place), value))
    spellings, by_block = _spellings(table, changes), defaultdict[int, list[Any]](list)
    for cell, value in changes:
        spelling = spellings[cell.place, type(value), value]
        by_block[cell.block].append((cell.place, cell.row, value, spelling))

    def edit(edited: Edited) -> None:
        if own := by_block.get(edited.block.number):
            places, rows, values, texts = zip(*own, strict=True)
            first = edited.add(Values(*packed([*values]), strings(texts)))
            edited.codes[places, rows] = first + np.arange(len(own))

    names = [*table.header.names, *(ENTITY if name == "id" else name for name in added)]
    return Rewrite(table, names, np.array([*range(width), *[NEW] * len(added)]), edit)


def _times(table: Table, block: Block) -> Any:
    return table.times.of(block) if table.times else np.full(len(block.rows), NO_TIME)


def _of_vertices(
    table: Table, block: Block, fixes: Fixes
) -> Iterator[tuple[tuple[str, str], _Cell]]:
    (codes, ids), roles = table.ids(block), table.header.roles
    at = np.flatnonzero(among(ids, strings([*fixes]))[codes])
    rows, times = block.rows[at], _times(table, block)[at].tolist()
    values = as_objects(table.reader.values(block, range(table.body.width), rows))
    fields = taken(block.texts(roles["field"]), at).to_pylist() if table.fields else []
    for n, (name, row) in enumerate(
        zip(taken(ids, codes[at]).to_pylist(), rows.tolist(), strict=True)
    ):
        for attribute in reversed(fixes[name]):
            if attribute not in table.fields:
                place = table.attributes.get(attribute, NEW)
            elif fields[n] == attribute:
                place = roles["value"]
            else:
                continue
            value = None if place == NEW else values[place, n]
            yield (name, attribute), _Cell(times[n], block.number, row, place, value)


def _of_sensors(
    table: Table, block: Block, fixes: Fixes
) -> Iterator[tuple[tuple[str, str], _Cell]]:
    """A wide table has room only for the fixes of its one attribute."""
    times, rows = _times(table, block).tolist(), block.rows.tolist()
    for place, [attribute] in table.readings.items():
        if attribute in fixes.get(name := table.id_prefix + table.header.plain[place], ()):
            values = as_objects(table.reader.values(block, [place], block.rows))[0]
            for ts, row, value in zip(times, rows, values, strict=True):
                yield (name, attribute), _Cell(ts, block.number, row, place, value)


def _chosen(cells: list[_Cell], *, is_removed: bool) -> list[_Cell]:
    """Of one vertex's rows, the newest that has a value has given the vertex its own.

    A value is also removed from the rows just before it, since any that kept it would bring it
    back. A row with no time ranks with the latest time before it.
    """
    giving = [cell for cell in cells if cell.value is not None]
    ranked, latest = [], NO_TIME
    for cell in giving or cells:
        ranked.append(cell._replace(ts=latest) if cell.ts == NO_TIME else cell)
        latest = max(latest, cell.ts)
    ranked.sort(key=lambda cell: cell[:3], reverse=True)
    if not (is_removed and giving):
        return ranked[:1]
    return [*itertools.takewhile(lambda cell: same_value(cell.value, ranked[0].value), ranked)]


def _spellings(table: Table, changes: list[tuple[_Cell, Value | None]]) -> dict[Any, str]:
    """A fix is written as its column writes that value elsewhere."""
    found, wanted = {}, defaultdict[int, set[Any]](set)
    for cell, value in changes:
        text = as_text(value, "," if table.mark_in(cell.place) == "comma" else ".")
        unit = table.unit_after(cell.place) * (type(value) in (int, float))
        found[cell.place, type(value), value] = text + unit
        has_spellings = type(value) in (int, float, bool) or (value and table.is_dated(cell.place))
        if has_spellings and cell.place < table.body.width:
            wanted[cell.place].add((type(value), value))
    for block in table.body if wanted else ():
        for place, own in wanted.items():
            rows = block.rows[np.sort(np.unique(block.column(place), return_index=True)[1])[::-1]]
            values = as_objects(table.reader.values(block, [place], rows))[0] if own else []
            texts = taken(block.lexicon.texts, block.codes[place, rows]).to_pylist() if own else []
            known = dict(zip(zip(map(type, values), values, strict=True), texts, strict=True))
            found |= {(place, *key): known[key] for key in own & known.keys()}
            own.difference_update(known)
    return found
