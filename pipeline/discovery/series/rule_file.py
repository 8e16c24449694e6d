"""Writes what has been learned as ordinary rules, with a table of limits for each quantity."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields

from ...rules.edges import LONGEST_S
from ...rules.spelling import duration_in_rule, name_in_rule, table_in_rule, value_in_rule
from ...rules.syntax import ID, Selector
from ...rules.tables import NEIGHBOUR_COLUMNS
from .learning import SHARED_MOVE, Quantity
from .limits import Learned, Limits

_HEAD = """\
// Learned from a history by `starclean discover --series`. Change what you know better.
//
// The rules come first, and after them a table for each quantity, with a row for each sensor:
//   low, high            the range of its readings
//   spike                how far a reading may lie from the median of the five before it
//   noise                how far its readings may zigzag
//   flat                 how long it may repeat one value
//   rest_low, rest_high  values that it may repeat for any time, as a lamp does that is off
//   silence              how long it may send nothing
//   apart                how far it may lie from what its neighbours predict
// An empty cell turns that check off. A sensor with no row takes its kind's, or else the row `*`.
"""
_TIMES = ("flat", "silence")
_LEAST_FOR_FLAGS, _LEAST_FOR_FIXES = 2, 3  # neighbours


def rule_file(quantities: Sequence[Quantity]) -> str:
    stems: dict[str, str] = {}
    for quantity in quantities:
        stem = re.sub(r"\W+", "_", quantity.name).strip("_")[:150] or "value"
        stem = "q" * (name_in_rule(stem) != stem) + stem
        while stem in stems.values():
            stem += "_"
        stems[quantity.name] = stem
    writers = [_Writer(quantity, stems) for quantity in quantities]
    parts = [
        *(p for each in writers for p in each.rules()),
        *(p for w in writers for p in w.tables()),
    ]
    return "\n".join([_HEAD, *parts])


class _Writer:
    def __init__(self, quantity: Quantity, stems: dict[str, str]) -> None:
        self._quantity, self._stems, self._stem = quantity, stems, stems[quantity.name]
        self._value, self._limits = self._value_of(quantity), self._limits_of(quantity)
        self._columns = _columns_of(quantity)
        self._estimate = f"estimate({self._value}, '{self._stem}_neighbours')"
        self._distance = f"abs({self._value} - {self._estimate})"
        self._codes = f"[{', '.join(map(value_in_rule, quantity.sentinels))}]"

    def _value_of(self, quantity: Quantity) -> str:
        return f"s.{name_in_rule(quantity.name)}"

    def _limits_of(self, quantity: Quantity) -> str:
        return f"s.{self._stems[quantity.name]}_limits"

    def rules(self) -> Iterator[str]:
        value, limits, columns = self._value, self._limits, self._columns
        is_reading = [f"{value} not in {self._codes}"] * bool(self._quantity.sentinels)
        unknown, count = f"({self._estimate} is null\n    or", int("apart" in columns)
        is_alone = [f"{unknown} {self._distance} > {limits}.apart)"] * count
        before = f"abs(baseline({value}) - {self._estimate})"
        moves_away = [f"{unknown} {self._distance}\n      > {before})"] * count
        in_range = f"between {limits}.low and {limits}.high"
        if is_reading:
            yield self._rule(
                "sentinel", "A logger's code for no reading. It is removed.", [], is_reading[0],
                f"{value} = null", "is a code for no reading. Check the probe and its wiring.",
            )  # fmt: skip
        if "low" in columns:
            yield self._rule(
                "range", "Far beyond all that is usual, and not as part of a wider change.",
                [*is_reading, *is_alone, *self._companions_in_range()],
                f"{value} {in_range}", "",
                "is far beyond this sensor's usual range.",
            )  # fmt: skip
        if "spike" in columns:
            yield self._rule(
                "spike", "A sudden move that nothing else shares.",
                [*is_reading, f"interval({value}) <= {limits}.silence", *moves_away, *self._calm()],
                f"abs({value} - baseline({value})) <= {limits}.spike", "none",
                "is far from the readings before it. Look for a loose wire.",
            )  # fmt: skip
        if "flat" in columns:
            yield self._rule(
                "flat_line", "The same value for too long.",
                [*is_reading, f"interval({value}) < {limits}.flat", *self._not_at_rest()],
                f"unchanged({value}) < {limits}.flat", "none",
                "has been the same for too long. Restart the sensor, or replace it.",
            )  # fmt: skip
        if "noise" in columns:
            takes_part = [
                f"50 * abs({value} - {of}({value})) > noise({value})"
                for of in ("baseline", "previous")
            ]
            yield self._rule(
                "noise", "A zigzag that nothing else shares, but not a calm reading within it.",
                [*is_reading, *takes_part, *self._quiet()],
                f"noise({value}) <= {limits}.noise", "none",
                "is much noisier than usual. Check the supply and the shielding.",
            )  # fmt: skip
        yield from self._rules_on_neighbours(is_reading, in_range)
        if "silence" in columns:
            yield self._rule(
                "silence", "No reading for too long.", [], f"silence({value}) <= {limits}.silence",
                "", "was the last one. Check the sensor's power and its connection.",
            )  # fmt: skip

    def _rules_on_neighbours(self, is_reading: list[str], in_range: str) -> Iterator[str]:
        value, limits = self._value, self._limits
        is_reading = [*is_reading, f"{self._estimate} {in_range}"]  # or else they have failed
        most = max(map(len, self._quantity.lines.values()), default=0)
        if most >= _LEAST_FOR_FLAGS:
            yield self._rule(
                "neighbours", "Unlike the sensors that it has always followed.",
                [*is_reading, f"{limits}.neighbours >= {_LEAST_FOR_FLAGS}"],
                f"{self._distance} <= {limits}.apart", "none",
                "differs from what its neighbours predict. Calibrate it, or check its place.",
            )  # fmt: skip
        if most >= _LEAST_FOR_FIXES:
            sensors = self._quantity.sensors.values()
            digits = max(_digits(each.resolution) for each in sensors if each.resolution)
            lasts = f"abs(previous({value}) - {self._estimate}) > 2 * {limits}.apart"
            is_broken = [f"{value} not {in_range}\n      and {lasts}"]
            if "flat" in self._columns:
                is_stuck = [f"unchanged({value}) >= {limits}.flat", *self._not_at_rest()]
                is_broken += [
                    "\n      and ".join([f"interval({value}) < {limits}.flat", *is_stuck])
                ]
            yield self._rule(
                "replaced",
                "It takes its neighbours' value only if it is far from them, and is also stuck or\n"
                "// out of its range. To replace nothing, delete this rule.",
                [
                    *is_reading, f"{limits}.neighbours >= {_LEAST_FOR_FIXES}",
                    "(" + "\n    or ".join(is_broken) + ")",
                ],
                f"{self._distance} <= 2 * {limits}.apart",
                f"{value} = round({self._estimate}, {digits})",
                "has been replaced by what its neighbours predict. The sensor has failed.",
            )  # fmt: skip

    def _not_at_rest(self) -> Iterator[str]:
        for rest in (f"{self._limits}.{name}" for name in self._columns if "rest" in name):
            yield f"({rest} is null or {self._value} != {rest})"

    def _calm(self) -> Iterator[str]:
        for other in self._quantity.companions:
            value, limits = self._value_of(other), self._limits_of(other)
            move = f"coalesce(abs({value} - baseline({value})) / {limits}.spike, 0)"
            yield f"{move} not between {SHARED_MOVE[0]} and {SHARED_MOVE[1]}"

    def _quiet(self) -> Iterator[str]:
        if self._quantity.lines:
            nearby = f"noise_nearby({self._value}, '{self._stem}_neighbours')"
            own = f"noise({self._value})"
            is_gross = f"{own} > 5 * {self._limits}.noise"  # beyond what weather does
            yield f"(3 * coalesce({nearby}, 0) < {own}\n    or {is_gross})"
        for other in self._quantity.companions:
            value, limits = self._value_of(other), self._limits_of(other)
            yield f"coalesce(noise({value}) / {limits}.noise, 0) not between 0.6 and 5"

    def _companions_in_range(self) -> Iterator[str]:
        """A range has the usual readings in its middle third."""
        for other in self._quantity.companions:
            value, limits = self._value_of(other), self._limits_of(other)
            place = f"({value} - {limits}.low) / ({limits}.high - {limits}.low)"
            yield f"coalesce(abs({place} - 0.5), 0) not between 0.5 and 5"

    def _rule(
        self, name: str, comment: str, where: list[str], then: str, fix: str, message: str
    ) -> str:
        lines = [f"// {comment}", f"rule {self._stem}_{name}", "match (s)"]
        lines += ["where " + "\n  and ".join(where)] * bool(where)
        lines += [f"then {then}", *[f"fix {fix}"] * bool(fix)]
        return "\n".join([*lines, f"message {value_in_rule(f'This reading {message}')}", ""])

    def tables(self) -> Iterator[str]:
        quantity, columns = self._quantity, self._columns
        rows = [
            [value_in_rule(name), *_cells(sensor.limits, columns)]
            + [str(len(quantity.lines.get(name, ())))] * bool(quantity.lines)
            for name, sensor in quantity.sensors.items()
            if sensor.limits.silence and name.isprintable()
        ]
        rows += [
            [_selector(selector), *_cells(limits, columns)] + ["0"] * bool(quantity.lines)
            for selector, limits in quantity.kinds.items()
        ]
        if columns:
            header = [ID, *columns, *["neighbours"] * bool(quantity.lines)]
            yield table_in_rule(f"{self._stem}_limits", [header, *rows]) + "\n"
        rows = [
            [
                value_in_rule(name), value_in_rule(line.neighbour.trace.id),
                _number(line.offset, digits), _number(line.slope, digits + _size(line.neighbour)),
                _duration(line.within_s),
            ]
            for name, lines in quantity.lines.items()
            for digits in [_digits(quantity.sensors[name].limits.apart or 1) + 2]
            for line in lines
            if (name + line.neighbour.trace.id).isprintable()
        ]  # fmt: skip
        if quantity.lines:
            comment = (
                "// A sensor reads about offset + slope times each neighbour's recent reading.\n"
            )
            table = table_in_rule(f"{self._stem}_neighbours", [[ID, *NEIGHBOUR_COLUMNS], *rows])
            yield f"{comment}{table}\n"


def _columns_of(quantity: Quantity) -> list[str]:
    sensors = quantity.sensors.values()
    names = (each.name for each in fields(Limits))
    return [n for n in names if any(getattr(each.limits, n) is not None for each in sensors)]


def _size(sensor: Learned) -> int:
    """Return how many digits its readings have before the point."""
    return 1 - _digits(max(abs(sensor.limits.low or 1), abs(sensor.limits.high or 1)))


def _digits(size: float) -> int:
    """Return the decimal place of a number's first digit."""
    return -math.floor(math.log10(size * (1 + 1e-6)))


def _number(value: float, digits: int) -> str:
    value = round(float(value), digits)
    return value_in_rule(int(value) if value.is_integer() and abs(value) < 1e15 else value)


def _duration(seconds: float) -> str:
    """Round up, by at most a fifth."""
    unit = next((unit for unit in (86_400, 3600, 60) if seconds >= 5 * unit), 1)
    return duration_in_rule(min(math.ceil(round(seconds / unit, 6)) * unit, LONGEST_S) or 1)


def _cells(limits: Limits, columns: Iterable[str]) -> Iterator[str]:
    for name in columns:
        if (value := getattr(limits, name)) is None:
            yield ""
        elif name in _TIMES:
            yield _duration(value)
        elif name.startswith("rest"):
            yield _number(value, 400)
        elif name in ("low", "high"):
            yield _number(value, _digits((limits.high or 0) - (limits.low or 0)) + 2)
        else:
            yield _number(value, _digits(value) + 1)


def _selector(selector: Selector) -> str:
    if selector.attribute and selector.value is not None:
        return f"{name_in_rule(selector.attribute)} = {value_in_rule(selector.value)}"
    return f":{name_in_rule(selector.label)}" if selector.label else "*"
