"""The list of devices, and one device."""

import functools
import itertools
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from ....kernels.graph.pools import NO_TIME
from ....kernels.jit import Array
from ....storage.memory.values import LABEL_SEPARATOR
from ...alarms.actions import reading_names
from ...alarms.board import Board, Violation
from ...alarms.desk import Desk
from ..calls import Call, NotFoundError, Options
from .inventory import Inventory, inventory_of
from .overview import alarm_as_row, violation_as_row

STATES = "ok", "muted", "acknowledged", "info", "warning", "critical"

_MOST_READINGS_LISTED, _MOST_READINGS, _MOST_CHOICES, _MOST_WORDS = 3, 60, 100, 8


class ListOptions(Options):
    search: Annotated[str, Meta(max_length=4096)] = ""
    state: Literal["ok", "trouble"] | None = None
    kind: str | None = None  # a label; with none, places and models are left out
    place: str | None = None
    quantity: str | None = None
    sort: Literal["state", "device", "place", "reading", "seen"] = "state"
    reverse: bool = False
    offset: Annotated[int, Meta(ge=0, le=2**31)] = 0
    limit: Annotated[int, Meta(ge=1, le=200)] = 50


def list_devices(call: Call, options: ListOptions) -> Any:
    inventory = inventory_of(call.desk)
    states = _states(call.desk.board(), inventory)
    is_wanted = _chosen(inventory, states, options)
    needs_levels = options.quantity or options.sort == "reading"
    levels = inventory.levels(options.quantity) if needs_levels else np.empty(0)
    if options.quantity:
        is_wanted &= ~np.isnan(levels)
    found = _sorted(inventory, np.flatnonzero(is_wanted), states, levels, options)
    offset = min(options.offset, max(len(found) - 1, 0) // options.limit * options.limit)
    return {
        "count": len(found),
        "offset": offset,
        "devices": [
            _as_row(inventory, vertex, _MOST_READINGS_LISTED, options.quantity)
            | {"state": STATES[states[vertex]]}
            for vertex in found[offset : offset + options.limit].tolist()
        ],
        "kinds": [*_kinds(inventory)][:_MOST_CHOICES],
        "quantities": inventory.quantities[:_MOST_CHOICES],
    }


def _state(violation: Violation) -> int:
    quiet = "muted" if violation.mute else "acknowledged" if violation.ack else None
    return STATES.index(quiet or violation.severity)


@functools.lru_cache(1)
def _states(board: Board, inventory: Inventory) -> Array:
    """A cause has the state of what lies behind it."""
    states = np.zeros(len(inventory.ids), np.int8)
    if board.topology and board.topology.edges.graph.texts is inventory.texts:
        vertices, own = _numbered_states(board)
        is_known = vertices < len(states)
        np.maximum.at(states, vertices[is_known], own[is_known])
    return states


@functools.lru_cache(1)
def _numbered_states(board: Board) -> tuple[Array, Array]:
    causes = {(each.cause, _state(each)) for each in board.violations if each.cause}
    named = [*((each.vertex, _state(each)) for each in board.violations), *causes]
    vertices = [board.number_of(name) for name, _ in named]
    return np.array(vertices, np.int64), np.array([state for _, state in named], np.int8)


@functools.lru_cache(1)
def _kinds(inventory: Inventory) -> dict[str, list[int]]:
    """Return each label, with the texts of the sets of labels that have it."""
    found: dict[str, list[int]] = {}
    for number in np.flatnonzero(np.bincount(inventory.labels[inventory.exists])).tolist():
        for label in _labels(inventory, number):
            found.setdefault(label, []).append(number)
    return dict(sorted(found.items()))


def _labels(inventory: Inventory, number: int) -> list[str]:
    return [label for label in (inventory.text(number) or "").split(LABEL_SEPARATOR) if label]


def _chosen(inventory: Inventory, states: Array, options: ListOptions) -> Array:
    is_wanted, places = inventory.exists.copy(), inventory.places
    if options.kind:
        is_wanted &= np.isin(inventory.labels, _kinds(inventory).get(options.kind, []))
    else:
        is_wanted &= ~inventory.topology.is_grouping | inventory.has_readings | (states != 0)
    if options.state:
        is_wanted &= (states == 0) == (options.state == "ok")
    if options.place:
        is_wanted &= places == (inventory.find(options.place) or -1)
    for word in options.search.split()[:_MOST_WORDS]:
        has_word = inventory.names.containing(word)
        is_named = has_word[inventory.ids] | has_word[inventory.titles]
        is_wanted &= is_named | is_named[places] | has_word[inventory.labels]
    return is_wanted


def _sorted(
    inventory: Inventory, vertices: Array, states: Array, levels: Array, options: ListOptions
) -> Array:
    """Those that lack the value come last, in either direction."""
    by_name = inventory.names.ranks[np.where(inventory.titles, inventory.titles, inventory.ids)]
    match options.sort:
        case "state":
            keys = -states
        case "device":
            keys = by_name
        case "place":
            keys = np.where(inventory.places, by_name[inventory.places], np.nan)
        case "reading":
            keys = levels
        case "seen":
            keys = np.where(inventory.last_seen == NO_TIME, np.nan, inventory.last_seen)
    keys = -keys[vertices] if options.reverse else keys[vertices]
    return vertices[np.lexsort((by_name[vertices], keys))]


def _as_row(
    inventory: Inventory, vertex: int, most: int, first: str | None = None
) -> dict[str, Any]:
    name, place = inventory.text(inventory.ids[vertex]) or "", inventory.places[vertex]
    values, seen_ns = inventory.readings_of(vertex), int(inventory.last_seen[vertex])
    shown = itertools.islice(sorted(values, key=lambda attribute: attribute != first), most)
    return {
        "id": name,
        "name": inventory.text(inventory.titles[vertex]),
        "labels": _labels(inventory, inventory.labels[vertex]),
        "place": inventory.text(inventory.ids[place]),
        "seen": None if seen_ns == NO_TIME else seen_ns / 1e9,
        "readings": [
            {
                "attr": attribute,
                "value": values[attribute],
                "unit": inventory.text(inventory.units[vertex]) if attribute == "value" else None,
                "fix": inventory.announced.fix(name, attribute),
            }
            for attribute in shown
        ],
    }


def located(desk: Desk, name: str) -> tuple[Inventory, int]:
    """Return an inventory that has the vertex, and its number there. Raises NotFoundError."""
    inventory = inventory_of(desk)
    if not inventory.find(name) and desk.on_engine(lambda: desk.worker.store.graph.find(name)):
        inventory = inventory_of(desk, is_fresh=True)
    if not (vertex := inventory.find(name)):
        raise NotFoundError("there is no device with this id")
    return inventory, vertex


class DeviceOptions(Options):
    vertex: str


def describe_device(call: Call, options: DeviceOptions) -> Any:
    name, board = options.vertex, call.desk.board()
    inventory, vertex = located(call.desk, name)
    own = [each for each in board.violations if each.vertex == name and each.cause != name]
    own.sort(key=_state, reverse=True)
    caused = [each for each in board.alarms if each.vertex == name and each.behind]
    return _as_row(inventory, vertex, _MOST_READINGS) | {
        "state": STATES[_states(board, inventory)[vertex]],
        "behind": len(inventory.topology.behind(vertex)),
        "housed": int(np.count_nonzero(inventory.exists & (inventory.places == vertex))),
        "alarms": [*map(alarm_as_row, caused), *map(violation_as_row, own)],
        "decisions": [each for each in board.decisions if each.vertex == name],
        "reading_names": reading_names(call.desk.worker),
    }
