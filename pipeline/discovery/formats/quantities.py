"""Units and signs that are stuck to numbers.

Where most cells are written in one way, such as `12 kW`, that is the usual form. Otherwise it is
the plain number. A unit is dropped only if it is the attribute's own: 5 hp are not 5 kW.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...rules.spelling import value_in_rule
from ..slips import is_misspelling
from .shapes import escaped
from .units import is_known, power_between, unit_in, unit_of
from .vocabulary import Repair, Vocabulary, example

_SIGN = r"(?:[$€£¥'#]|USD|EUR|GBP|CHF) ?"
_PLAIN = r"-?[0-9]+(?:[.][0-9]+)?"
# How a number can be written, and what has to be replaced in it to make it plain.
_NUMBERS = {
    r"-?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:[.][0-9]+)?": ((",", ""),),
    r"-?[1-9][0-9]{0,2}(?:[.][0-9]{3})+,[0-9]+": (("[.]", ""), (",", ".")),
    r"-?[0-9]+,[0-9]{1,2}": ((",", "."),),
    _PLAIN: (),
}
_TAIL = r"(?:[^0-9,\n][^0-9\n]{0,30}(?:[23](?:/[a-z]+)?)?)?"
_PARTS = re.compile(f"((?:{_SIGN})?)({'|'.join(_NUMBERS)})({_TAIL})")
_MARKS = re.compile(r"[-*#~_;:!.|\s]*")  # these mean nothing after a number, unlike + and ?
_MOSTLY, _MOST_FORMS, _MOST_VALUES = 0.8, 200, 200_000
_LEAST_CELLS, _LEAST_PLAIN, _DIGITS = 3, 10, 12


class Form(NamedTuple):
    sign: str
    number: str  # one of _NUMBERS
    tail: str

    @property
    def unit(self) -> str:
        tail = "" if _MARKS.fullmatch(self.tail) else self.tail
        return unit_of(tail or self.sign.strip("'# "))


Written = dict[Form, dict[int, float]]  # the number of each value, by its place


def quantities(vocabulary: Vocabulary) -> Iterator[Repair]:
    places = vocabulary.matching(_PARTS.pattern)
    plain = np.flatnonzero(~np.isnan(vocabulary.numbers) & vocabulary.open)
    if not 0 < len(places) <= _MOST_VALUES or vocabulary.share(np.r_[places, plain]) < _MOSTLY:
        return
    written = _written(vocabulary, places)
    ways = Counter[tuple[str, str]]({("", ""): vocabulary.cells(plain)})
    for form, numbers in written.items():
        ways[form.sign, form.tail] += vocabulary.cells(numbers)
    [(usual, count)] = ways.most_common(1)
    if len(written) > _MOST_FORMS or len(
        vocabulary.matching("0[0-9]+|[0-9]{16,}")
    ):  # those are codes
        return
    if any(usual) and 2 * count > ways.total():
        yield from _to_usual(vocabulary, written, Form(usual[0], _PLAIN, usual[1]))
    elif len(plain) or len(ways) > 1:
        yield from _to_numbers(vocabulary, written, plain)


def _written(vocabulary: Vocabulary, places: Array) -> Written:
    written: Written = defaultdict(dict)
    for place in places.tolist():
        if parts := _PARTS.fullmatch(vocabulary.texts[place]):
            sign, digits, tail = parts.groups()
            way = next(way for way in _NUMBERS if re.fullmatch(way, digits))
            for pattern, by in _NUMBERS[way]:
                digits = re.sub(pattern, by, digits)
            written[Form(sign, way, tail)][place] = float(digits)
    return written


def _to_usual(vocabulary: Vocabulary, written: Written, usual: Form) -> Iterator[Repair]:
    def is_meant(form: Form) -> bool:
        is_spelt = not is_known(form.unit) and len(form.tail) == len(usual.tail) > 4
        is_spelt = is_spelt and is_misspelling(form.tail, usual.tail, len(usual.tail) // 4)
        has_more = len(form.tail.split()) > len(usual.tail.split())
        return is_spelt or (form.unit == usual.unit and not has_more)

    others = [f for f in written if f.tail not in ("", usual.tail) and f.sign == usual.sign]
    # Among room numbers such as 12A, the letter is no unit.
    if (
        usual.unit
        and len(usual.tail) > usual.tail.isalpha()
        and (others := [*filter(is_meant, others)])
    ):
        tails = _either([form.tail for form in others])
        new = (
            f"replace({vocabulary.read}, {value_in_rule(f'{tails}$')}, {value_in_rule(usual.tail)})"
        )
        changes = {
            place: vocabulary.texts[place].removesuffix(form.tail) + usual.tail
            for form in others
            for place in written[form]
        }
        pattern = f"{escaped(usual.sign)}{_either_of([form.number for form in others])}{tails}"
        yield _repair(vocabulary, "unit", pattern, new, changes)


def _to_numbers(vocabulary: Vocabulary, written: Written, plain: Array) -> Iterator[Repair]:
    units: dict[str, list[Form]] = defaultdict(list)
    for form in written:
        units[form.unit].append(form)
    cells = {
        unit: sum(vocabulary.cells(written[f]) for f in forms) for unit, forms in units.items()
    }
    usual = [np.repeat(vocabulary.numbers[plain], vocabulary.counts[plain])]
    for form in units.get("", ()):
        usual += [np.repeat([*written[form].values()], vocabulary.counts[[*written[form]]])]
    usual, own = np.concatenate(usual), _own_unit(vocabulary.name, units, cells)
    if not (own or len(plain)):  # what the reader has kept as text may be versions, such as 1.10
        return
    if len(usual) < _LEAST_PLAIN and cells.get(own, 0) < 0.95 * sum(cells.values()):
        return
    rules: dict[tuple[int, str, str], list[Form]] = defaultdict(list)
    for unit, forms in units.items():
        numbers = np.array([number for form in forms for number in written[form].values()])
        power = power_between(unit, own) if unit else 0
        is_stated = not unit or (power == 0 and unit == unit_in(vocabulary.name) != "%")
        for tried in () if power is None else (0, -2) if unit == "%" else (power,):
            if is_stated or _fit(_rounded(numbers * 10.0**tried), usual):
                for form in forms:
                    rules[tried, form.number, form.sign].append(form)
                break
    for (power, *_), forms in rules.items():
        yield _as_numbers(vocabulary, {form: written[form] for form in forms}, power)


def _own_unit(name: str, units: dict[str, list[Form]], cells: dict[str, int]) -> str:
    """Return the unit that the name states, or else the one that nearly all cells with one have."""
    if stated := unit_in(name):
        return stated
    named = {unit: count for unit, count in cells.items() if is_known(unit) or len(unit) > 1}
    unit = max(named, key=named.__getitem__, default="")
    if not unit or cells[unit] < _MOSTLY * sum(named.values()):
        return ""
    is_letter = all(len(form.tail) == 1 and form.tail.isalpha() for form in units[unit])  # room 12A
    is_word = unit.isalpha() and len(unit) > 1 and cells[unit] >= _LEAST_CELLS
    is_apart = all(form.tail[:1] == " " for form in units[unit])
    return unit if (is_known(unit) and not is_letter) or (is_word and is_apart) else ""


def _fit(numbers: Array, usual: Array) -> bool:
    """Tell whether numbers are like the usual ones: as large, and as often one of them."""
    if len(usual) < _LEAST_PLAIN:
        return True
    low, high = np.quantile(usual, [0.005, 0.995], method="nearest")
    known, counts = np.unique(_rounded(usual), return_counts=True)
    is_within = (numbers >= low - abs(low) / 4) & (numbers <= high + abs(high) / 4)
    return is_within.mean() >= _MOSTLY and np.isin(numbers, known).mean() >= (counts > 1).mean() / 2


def _rounded(numbers: Array) -> Array:
    """Take off the noise that binary fractions leave, as in 0.055999999999999994."""
    values, places = np.unique(numbers, return_inverse=True)
    return np.char.mod(f"%.{_DIGITS}g", values).astype(np.float64)[places]


def _as_numbers(vocabulary: Vocabulary, written: Written, power: int) -> Repair:
    (sign, way, _), new = next(iter(written)), vocabulary.read
    for pattern, by in (*[(escaped(sign), "")] * bool(sign), *_NUMBERS[way]):
        new = f"replace({new}, {value_in_rule(pattern)}, {value_in_rule(by)})"
    new = f"number({new})" + (f" {'/*'[power > 0]} {10 ** abs(power)}" if power else "")
    places = [place for numbers in written.values() for place in numbers]
    numbers = np.array([number for some in written.values() for number in some.values()])
    numbers = numbers * 10**power if power > 0 else numbers / 10**-power
    rounded = _rounded(numbers)
    if (rounded != numbers)[abs(numbers) < 10 ** (_DIGITS - 3)].any():
        decimals = (len(np.format_float_positional(n).partition(".")[2]) for n in rounded)
        new, numbers = f"round({new}, {min(max(decimals), 18)})", rounded
    pattern = f"{escaped(sign)}{way}{_either([form.tail for form in written])}"
    changes = dict(zip(places, numbers.tolist(), strict=True))
    return _repair(vocabulary, "number", pattern, new, changes)


def _either(texts: list[str]) -> str:
    return _either_of([*map(escaped, sorted(texts, key=lambda text: (-len(text), text)))])


def _either_of(patterns: list[str]) -> str:
    first, *more = dict.fromkeys(patterns)
    return f"({'|'.join([first, *more])})" if more else first


def _repair(
    vocabulary: Vocabulary,
    name: str,
    pattern: str,
    new: str,
    changes: dict[int, str] | dict[int, float],
) -> Repair:
    first = max(changes, key=vocabulary.counts.__getitem__)
    where = [f"{vocabulary.read} =~ {value_in_rule(pattern.replace('(?:', '('))}"]
    what = f"in another form, {example(vocabulary.texts[first], changes[first])}"
    return vocabulary.repair(name, where, f"{vocabulary.read} = {new}", changes, what)
