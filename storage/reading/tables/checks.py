"""What is wrong with a table's ids, and what the user should know of them."""

import logging

import numpy as np

from ....kernels.graph.pools import NO_TIME
from ...errors import InputError
from ...memory.values import LABEL_SEPARATOR
from ..arrow import encoded, joined, pa, pc, taken, to_numpy
from ..cells import traits as t
from .table import Table

_SPREAD = np.int64(0x1E3779B97F4A7C15)  # so that rows of two series seldom get one sum

log = logging.getLogger("starclean")


def check_table(table: Table) -> None:
    """Raises InputError."""
    header, place = table.header, table.grid.place
    for role in ("src", "dst") if table.has_edges else {"id"} & header.roles.keys():
        if empty := table.body.seen(header.roles[role]).get(t.EMPTY):
            cause = f"`{header.names[header.roles[role]]}` is empty; fill it, or remove the row"
            raise InputError(f"{place}:{empty.line}: {cause}")
    if not table.body.count:
        log.warning("%s has no rows under its header", place)
    elif table.has_edges:
        taken_up = {*header.roles.values(), *header.times}
        if rest := [name for n, name in enumerate(header.names) if name and n not in taken_up]:
            log.warning("%s: edges have no attributes: %s left out", place, ", ".join(rest))
    elif table.times and (table.is_series or table.wide or "id" in header.roles):
        _warn_of_shared_times(table)
    elif "id" in header.roles:
        _warn_of_repeated_ids(table)
    _check_targets(table)


def _warn_of_repeated_ids(table: Table) -> None:
    body, place = table.body, table.header.roles["id"]
    if len(body.distinct(place)) == body.count:
        return
    for block in body:  # the first block nearly always shows one
        counts = pc.value_counts(block.texts(place))
        if len(counts) < len(block.rows):
            break
    else:
        counts = pc.value_counts(pa.chunked_array([block.texts(place) for block in body]))
    name = counts.field("values")[
        int((to_numpy(counts.field("counts"), np.int64) > 1).argmax())
    ].as_py()
    log.warning(
        "%s:%d: the id `%s` is used again; rows with one id are one vertex, and the last has its "
        "way. To judge every reading of a history, use `starclean clean`",
        table.grid.place, body.first_line(place, name, body.first_line(place, name)),
        table.id_prefix + name,
    )  # fmt: skip


def _warn_of_shared_times(table: Table) -> None:
    """Rows that are the same in every cell do no harm."""
    assert table.times
    places = [*table.readings]
    for block in table.body:
        times, series = table.times.of(block), encoded(table.series_of(block))[0]
        if np.diff(np.sort(times + series * _SPREAD)).all():
            continue
        order = np.lexsort((series, times))
        is_again = (np.diff(times[order]) == 0) & (np.diff(series[order]) == 0)
        at = np.flatnonzero(is_again & (times[order[1:]] != NO_TIME))
        one, other = block.rows[order[at]], block.rows[order[at + 1]]
        differs = (block.codes[np.ix_(places, one)] != block.codes[np.ix_(places, other)]).any(
            axis=0
        )
        if differs.any():
            first = np.flatnonzero(differs)[other[differs].argmin()]
            log.warning(
                "%s:%d has the id and the time of line %d, and replaces its values. If these are "
                "other readings, check --id, --time and --zone",
                table.grid.place, block.lines[other[first]], block.lines[one[first]],
            )  # fmt: skip
            return


def labels_by_id(table: Table) -> dict[str, str]:
    """Return the label that each id has from its own row, or an empty text."""
    found: dict[str, str] = {}
    for block in table.body:
        ids, labels = (
            taken(texts, codes) for codes, texts in (table.ids(block), table.labels(block))
        )
        found.update(zip(ids.to_pylist(), labels.to_pylist(), strict=True))
    return found


def _check_targets(table: Table) -> None:
    """Refuse an edge that would relabel a vertex."""
    edges = [edge for edge in table.header.edges if edge.target_label]
    known = labels_by_id(table) if edges else {}
    for place, _, label in edges:
        for cell in filter(None, table.body.distinct(place).to_pylist()):
            had = known.setdefault(table.target_prefix(label) + cell, label) or table.label
            if label not in (labels := had.split(LABEL_SEPARATOR)):
                raise InputError(
                    f"{table.grid.place}:{table.body.first_line(place, cell)}: `{cell}` in the "
                    f"column `{table.header.names[place]}` would be labelled {label}, but that id "
                    f"is labelled {labels[0]}. If they are other things, use --prefix-ids; if the "
                    "same, give both one label"
                )


def _ids_of(table: Table) -> list[str]:
    return joined(table.id_prefix, table.body.distinct(table.header.roles["id"])).to_pylist()


class SharedIds:
    """Warns of a table that gives the vertices of an earlier one another label."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Table, tuple[str, str]]] = []  # until there is another label
        self._owners: dict[str, tuple[str, str]] = {}  # by id, the label and place that it had

    def add(self, table: Table) -> None:
        roles, own = table.header.roles, (table.label, table.grid.place)
        if table.has_edges or "id" not in roles:
            return
        if not self._owners and all(label == own[0] for _, (label, _) in self._waiting[:1]):
            return self._waiting.append((table, own))
        for earlier, owner in reversed(self._waiting):
            self._owners |= dict.fromkeys(_ids_of(earlier), owner)
        self._waiting.clear()
        shared = [n for n in _ids_of(table) if self._owners.setdefault(n, own)[0] != own[0]]
        if shared and table.usual_label and not {"label", "labels"} & roles.keys():
            log.warning(
                "%s has %d ids of %s, such as `%s`, and relabels those vertices as %s. If they are "
                "other things, use --prefix-ids; if the same, give both one --label",
                own[1], len(shared), self._owners[shared[0]][1], shared[0], own[0],
            )  # fmt: skip
