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
from ..populations import group_sizes
from ..slips import differ_in_prefix, is_misspelling
from .shapes import escaped
from .units import is_known, power_between, unit_in, unit_of
from .vocabulary import Repair, Vocabulary, example, reporting

_SIGN = r"(?:[$€£¥'#]|USD|EUR|GBP|CHF) ?"
_PLAIN = r"-?(?:0|[1-9][0-9]{0,14})(?:[.][0-9]+)?"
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
_MOSTLY, _FEW, _MOST_FORMS, _MOST_VALUES = 0.8, 0.01, 200, 200_000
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
    are_codes = vocabulary.share(vocabulary.matching("0[0-9]+")) > _FEW
    if len(written) > _MOST_FORMS or are_codes:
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
    word = usual.tail.strip()

    def is_another_spelling(form: Form) -> bool:
        tail = form.tail.strip()
        if not tail or form.sign != usual.sign or form.tail == usual.tail:
            return False
        if word == f"{tail}s" or tail == f"{word}s" or differ_in_prefix(tail, word):
            return False
        is_rare = vocabulary.share(written[form]) <= _FEW and not is_known(form.unit)
        is_typed = is_rare and word.isalpha() and len(form.tail) == len(usual.tail) > 5
        return form.unit == usual.unit or (is_typed and is_misspelling(form.tail, usual.tail, 2))

    # Among room numbers such as 12A, the letter is no unit.
    has_unit = usual.unit and not (len(usual.tail) == 1 and usual.tail.isalpha())
    if others := [*filter(is_another_spelling, written if has_unit else ())]:
        tails = _either([form.tail for form in others])
        arguments = vocabulary.read, value_in_rule(f"{tails}$"), value_in_rule(usual.tail)
        changes = {
            place: vocabulary.texts[place].removesuffix(form.tail) + usual.tail
            for form in others
            for place in written[form]
        }
        pattern = f"{escaped(usual.sign)}{_either_of([form.number for form in others])}{tails}"
        yield _repair(vocabulary, "unit", pattern, f"replace({', '.join(arguments)})", changes)


def _to_numbers(vocabulary: Vocabulary, written: Written, plain: Array) -> Iterator[Repair]:
    stated, units = unit_in(vocabulary.name), defaultdict[str, list[Form]](list)
    for form in written:
        first, *more = form.tail.split() or [""]
        has_remark = more and unit_of(first) == stated != "" and more[0] != "per"
        units[stated if has_remark else form.unit].append(form)

    def numbers_of(forms: list[Form]) -> Array:
        cells = (np.repeat([*written[f].values()], vocabulary.counts[[*written[f]]]) for f in forms)
        return np.concatenate([np.zeros(0), *cells])

    numbers = {unit: numbers_of(forms) for unit, forms in units.items()}
    usual = np.repeat(vocabulary.numbers[plain], vocabulary.counts[plain])
    usual = np.concatenate([usual, numbers.get("", [])])
    own = stated or _commonest_unit(units, numbers)
    if sum(map(_is_letter, units.values())) > 1:  # rooms 12A and 12B
        units = {unit: forms for unit, forms in units.items() if not _is_letter(forms)}
    if not (is_known(own) or len(plain)):  # what the reader has kept as text may be versions
        return
    total = sum(map(len, numbers.values()))
    if len(usual) < _LEAST_PLAIN and len(numbers.get(own, ())) < 0.95 * total:
        return
    rules: dict[tuple[int, bool, str, str], list[Form]] = defaultdict(list)
    for unit, forms in units.items():
        power = power_between(unit, own) if unit else 0
        is_sure = not unit or (power == 0 and stated not in ("", "%") and not _is_letter(forms))
        tried = () if power is None else (0, -2) if unit == "%" else (power,)
        fitting = [each for each in tried if is_sure or _fit(numbers[unit] * 10.0**each, usual)]
        for form in forms if fitting else ():
            rules[fitting[0], not unit or is_known(unit), form.number, form.sign].append(form)
    for (power, fixes, *_), forms in rules.items():
        repair = _as_numbers(vocabulary, {form: written[form] for form in forms}, power)
        yield repair if fixes else reporting(repair, "the word may be meant")


def _is_letter(forms: list[Form]) -> bool:
    return all(len(form.tail) == 1 and form.tail.isalpha() for form in forms)


def _commonest_unit(units: dict[str, list[Form]], numbers: dict[str, Array]) -> str:
    """Return the unit that nearly all the cells with one have."""
    named = {
        u: len(numbers[u]) for u in units if u and not _is_letter(units[u]) and u[0] not in "-+?"
    }
    unit = max(named, key=named.__getitem__, default="")
    is_sole = unit and named[unit] >= _MOSTLY * sum(named.values())
    return (
        unit
        if is_sole and (is_known(unit) or (unit.isalpha() and named[unit] >= _LEAST_CELLS))
        else ""
    )


def _fit(numbers: Array, usual: Array) -> bool:
    """Tell whether numbers could have been drawn from the usual ones."""
    if len(usual) < _LEAST_PLAIN:
        return True
    numbers, usual = _rounded(numbers), np.sort(_rounded(usual))
    low, high = np.quantile(usual, [0.005, 0.995], method="nearest")
    is_within = (numbers >= low - abs(low) / 4) & (numbers <= high + abs(high) / 4)
    below, up_to = usual.searchsorted(numbers), usual.searchsorted(numbers, "right")
    is_typical = (
        abs((below + up_to).mean() / len(usual) / 2 - 0.5) < 0.1 + 0.7 / len(numbers) ** 0.5
    )
    rate = (group_sizes(usual) > 1).mean()  # at which a number is one that the others have
    expected = rate * len(numbers)
    are_known = (up_to > below).sum() >= min(
        expected / 2, expected - 3 * (expected * (1 - rate)) ** 0.5
    )
    return bool(is_within.mean() >= _MOSTLY and is_typical and are_known)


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
