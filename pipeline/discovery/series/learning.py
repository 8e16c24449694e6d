"""Learns all that the rules of each quantity need."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from ....kernels.jit import Array
from ....storage.memory.graph import Graph
from ...rules.syntax import Selector
from .limits import Learned, Limits, learn_range, learned, quantiles
from .neighbours import Line, distances, lines_of, relatedness, tolerance
from .sentinels import sentinels_of
from .traces import Trace, Traces

# A companion shares a move if its own is between these multiples of its limit for spikes. One that
# is still larger is a fault of its own.
SHARED_MOVE = 0.5, 50

_KIND_ATTRIBUTES = ("kind", "quantity", "device_class", "type", "sensor_type", "unit")
_LASTING = 5  # readings
_MOST_COMPANIONS, _SENSORS_FOR_COMPANIONS, _MOST_KINDS = 3, 20, 200


@dataclass
class Quantity:
    name: str
    sentinels: list[float]
    sensors: dict[str, Learned]  # by id
    lines: dict[str, list[Line]] = field(default_factory=dict)
    companions: list["Quantity"] = field(default_factory=list)  # which change when it does
    kinds: dict[Selector, Limits] = field(default_factory=dict)  # for sensors that are new
    not_numeric: list[str] = field(default_factory=list)  # the ids of sensors that report words


def quantities_of(traces: Traces, report: Callable[[str], None]) -> list[Quantity]:
    found = []
    for name, some in traces.by_quantity.items():
        report(f"learning {name}")
        if (quantity := _quantity(name, some)).sensors:
            found.append(quantity)
    _find_companions(found)
    for quantity in found:
        report(f"comparing the sensors of {quantity.name}")
        for sensor in quantity.sensors.values():
            learn_range(sensor, _moves_of_companions(sensor, quantity))
        _find_neighbours(quantity)
        _find_kinds(quantity, traces.graph)
    return found


def _quantity(name: str, traces: Sequence[Trace]) -> Quantity:
    numeric = [trace for trace in traces if 2 * np.isnan(trace.values).sum() < len(trace.values)]
    sentinels = sentinels_of(np.concatenate([each.values for each in numeric])) if numeric else []
    quantity = Quantity(name, sentinels, {})
    for trace in numeric:
        is_reading = ~np.isnan(trace.values) & ~np.isin(trace.values, quantity.sentinels)
        quantity.sensors[trace.id] = learned(trace.where(is_reading))
    quantity.not_numeric = [trace.id for trace in traces if trace.id not in quantity.sensors]
    return quantity


def _find_companions(quantities: Sequence[Quantity]) -> None:
    by_sensor = defaultdict[str, list[int]](list)
    for number, quantity in enumerate(quantities):
        for name in (name for name, each in quantity.sensors.items() if each.is_gradual):
            by_sensor[name].append(number)
    scores, asked = np.zeros((len(quantities), len(quantities))), Counter[int]()
    for name, numbers in by_sensor.items():
        if len(numbers) > 1 and min(asked[n] for n in numbers) < _SENSORS_FOR_COMPANIONS:
            asked.update(numbers)
            own = [quantities[number].sensors[name] for number in numbers]
            scores[np.ix_(numbers, numbers)] += relatedness(own) + 1e-9
    np.fill_diagonal(scores, 0)
    for quantity, row in zip(quantities, scores, strict=True):
        best = np.argsort(-row, kind="stable")[:_MOST_COMPANIONS].tolist()
        quantity.companions = [quantities[number] for number in sorted(best) if row[number]]


def _moves_of_companions(sensor: Learned, quantity: Quantity) -> Array:
    """Tell at which readings another quantity has moved to a new level, and stayed there."""
    name, seconds, _ = sensor.trace
    is_shared = np.zeros(len(seconds), np.bool_)
    for other in (each.sensors.get(name) for each in quantity.companions):
        if other and other.limits.spike:
            values, count = other.trace.values, _LASTING
            moves = abs(values[count:-count] - values[count - 1 : -count - 1])
            moves = np.minimum(moves, abs(values[2 * count :] - values[: -2 * count]))
            is_move = (moves >= SHARED_MOVE[0] * other.limits.spike) & (
                moves <= SHARED_MOVE[1] * other.limits.spike
            )
            is_shared |= np.isin(seconds, other.trace.seconds[count:-count][is_move])
    return is_shared


def _find_neighbours(quantity: Quantity) -> None:
    sensors = [each for each in quantity.sensors.values() if each.is_gradual]
    for sensor, lines in zip(sensors, lines_of(sensors) if sensors[1:] else (), strict=False):
        if lines and (apart := tolerance(sensor, distances(sensor, lines))):
            sensor.limits.apart, quantity.lines[sensor.trace.id] = apart, lines


def _find_kinds(quantity: Quantity, graph: Graph) -> None:
    """A kind is the value of an attribute such as `kind`, or else a label, or else the quantity."""
    known = {name: s.limits for name, s in quantity.sensors.items() if s.limits.silence}
    vertices = dict(zip(known, graph.vertices_named([*known]).tolist(), strict=True))
    kinds = defaultdict[Selector, list[Limits]](list)
    for attribute in _KIND_ATTRIBUTES:
        number = graph.texts[attribute]
        for name, vertex in vertices.items() if len(graph.cells_named(number)) else ():
            if isinstance(value := graph.attribute(vertex, number)[0], str) and value.isprintable():
                kinds[Selector(attribute=attribute, value=value)].append(known[name])
        if kinds:
            break
    else:
        for name, vertex in vertices.items():
            for label in filter(str.isprintable, graph.labels_of(vertex)):
                kinds[Selector(label=label)].append(known[name])
        kinds = {selector: each for selector, each in kinds.items() if len(each) > 1}
    largest = sorted(kinds, key=lambda selector: len(kinds[selector]))[-_MOST_KINDS:]
    quantity.kinds = {s: _widest(kinds[s]) for s in largest if len(kinds[s]) < len(known)}
    if known and not quantity.not_numeric:
        quantity.kinds[Selector()] = _widest([*known.values()])


def _widest(some: Sequence[Limits]) -> Limits:
    """Return limits that nearly all of these sensors keep."""
    widest = Limits()
    for name in (each.name for each in fields(Limits) if each.name != "apart"):
        values = [value for each in some if (value := getattr(each, name)) is not None]
        if name.startswith("rest") and values:
            value, count = Counter(values).most_common(1)[0]
            setattr(widest, name, value if 4 * count >= len(some) else None)
        elif 4 * len(values) >= 3 * len(some):
            setattr(widest, name, quantiles(np.array(values), 0.02 if name == "low" else 0.98)[0])
    return widest
