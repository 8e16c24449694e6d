"""A device's readings beside those of its peers, thinned to what a plot can show."""

import threading
import time
from collections import defaultdict
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from ....kernels.jit import Array
from ....kernels.values import FLOAT
from ....pipeline.engine import Engine
from ....pipeline.rules.syntax import Read, reads_of
from ....storage.archive.readings import file_by_file
from ....storage.archive.rows import Rows, joined
from ....storage.memory.marks import GOOD
from ....storage.report.thinning import POINT, representatives
from ...alarms.decisions import UnavailableError
from ...archive.queries import as_lines, choice_of, series_in
from ..calls import Call, Options
from .devices import located
from .inventory import Inventory

_STRETCHES, _MOST_PEERS = 400, 5
_USUAL_PAUSES_IN_A_GAP = 5
_PATIENCE_S = 20

_reading = threading.Lock()  # so that only one file is in memory at a time


class PlotOptions(Options):
    vertex: str
    attr: Annotated[str, Meta(min_length=1)]
    span_s: Annotated[float, Meta(ge=10, le=4e9)] = 86_400
    until: Annotated[float, Meta(ge=-4e9, le=9e9)] | None = None


class _Series(NamedTuple):
    readings: Rows
    unthinned: int
    usual_pause_s: float


def plot(call: Call, options: PlotOptions) -> Any:
    """Without `until`, it ends now, or at the device's last time if its clock is ahead."""
    desk, name, attribute = call.desk, options.vertex, options.attr
    inventory, vertex = located(desk, name)
    partners = desk.on_engine(lambda: _partners(desk.worker.engine, name, attribute))
    peers = partners or _neighbours(inventory, vertex, attribute)
    until = options.until or max(time.time(), int(inventory.last_seen[vertex]) / 1e9)
    since, stretch_s = until - options.span_s, options.span_s / _STRETCHES
    if not _reading.acquire(timeout=_PATIENCE_S):
        raise UnavailableError("other plots are being made; try again")
    try:
        choice, parts = choice_of([name, *peers], attribute, since, until), defaultdict(list)
        for found in file_by_file(desk.historian.folder, choice):
            for owner, _, readings in series_in(found.in_order()):
                parts[owner].append(_thinned(readings, stretch_s))
    except OSError as error:
        raise UnavailableError(f"the history cannot be read: {error.strerror}") from None
    finally:
        _reading.release()
    return {
        "since": since,
        "until": until,
        "kept_days": desk.historian.settings.days,
        "are_partners": bool(partners),
        "own": _as_line(name, parts.pop(name, []), stretch_s, has_marks=True),
        "peers": [_as_line(peer, parts[peer], stretch_s) for peer in peers if peer in parts],
    }


def _partners(engine: Engine, name: str, attribute: str) -> list[str]:
    """Name some whose value a rule compares with this one. It is for the engine's thread."""
    vertex, found = engine.graph.find(name), dict[int, None]()
    comparing = {
        rule.name
        for rule in engine.rules
        if rule.partner != rule.subject
        and {Read(rule.subject, attribute), Read(rule.partner, attribute)} <= {*reads_of(rule.then)}
    }
    for evaluator in engine.stages.evaluators:
        if vertex and evaluator.rule.name in comparing and len(found) < _MOST_PEERS:
            _, matches, _ = engine.stages.ballots(evaluator, vertex, 0)
            partners = matches[:, [*evaluator.rule.labels].index(evaluator.rule.partner)]
            found |= dict.fromkeys(np.unique(partners[partners != vertex])[:_MOST_PEERS].tolist())
    return sorted(map(engine.graph.id_of, [*found][:_MOST_PEERS]))


def _neighbours(inventory: Inventory, vertex: int, attribute: str) -> list[str]:
    """Name some in the same place that have the quantity, in the same unit."""
    if not (place := inventory.places[vertex]):
        return []
    is_peer = (inventory.places == place) & ~np.isnan(inventory.levels(attribute))
    if attribute == "value":
        is_peer &= inventory.units == inventory.units[vertex]
    is_peer[vertex] = False
    return sorted(inventory.text(n) or "" for n in inventory.ids[is_peer][:_MOST_PEERS].tolist())


def _thinned(readings: Rows, stretch_s: float) -> _Series:
    """Each stretch of time keeps its lowest and its highest reading of each mark."""
    rows, points = readings.rows, np.zeros(len(readings.rows), POINT)
    seconds: Array = rows["ts"] / 1e9
    points["ordinal"], points["pause"][1:] = seconds // stretch_s, np.diff(seconds)
    points["kind"], points["bits"] = FLOAT, rows["value"].view(np.int64)
    points["quality"] = rows["quality"]
    kept = representatives(points, np.zeros(1, np.int64), np.array([stretch_s]))
    usual_s = float(np.median(points["pause"][1:])) if len(rows) > 1 else 0
    return _Series(joined([readings.at(kept)]), len(rows), usual_s)


def _as_line(
    name: str, parts: list[_Series], stretch_s: float, *, has_marks: bool = False
) -> dict[str, Any]:
    """The line is broken where two points are more than `gap_s` apart."""
    readings = joined([part.readings for part in parts]).in_order()
    readings = _thinned(readings, stretch_s).readings if parts else readings
    rows = readings.rows
    usual_s = max((part.usual_pause_s for part in parts), default=0)
    return {
        "id": name,
        "count": sum(part.unthinned for part in parts),
        "gap_s": max(_USUAL_PAUSES_IN_A_GAP * usual_s, 3 * stretch_s),
        "times": (rows["ts"] / 1e9).round(3).tolist(),
        "values": rows["value"].tolist(),
        "marks": [*as_lines(readings.at(rows["quality"] != GOOD))] if has_marks else [],
    }
