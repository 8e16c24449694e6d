"""Values that stand for no value, such as n/a and -9999."""

import re
from collections.abc import Iterator

import numpy as np

from ....storage.memory.values import Value
from ....storage.reading.cells.single import PLACEHOLDER
from ...rules.spelling import value_in_rule
from ..series.sentinels import sentinels_of
from .shapes import usual_form
from .vocabulary import Repair, Vocabulary

_MARKS = rf"(?i) *(?:{PLACEHOLDER.pattern}|[(<\[](?:null|blank|missing)[)>\]]|nan)? *"
# These can be meant, as a category or as a name.
_OWED = (
    r"(?i)tb[acd]|x{3,}|missing|unknown|unk\.?|not (?:known|available|recorded)"
    r"|unbekannt|inconnu|desconocido|sconosciuto|onbekend"
)
_WORDS = f"{_OWED}|none|nil|na|nan|(?-i:Null)"
# The days from which spreadsheets and databases count.
_DAYS = r"(?:0000-00-00|0001-01-01|1753-01-01|1899-12-3[01]|1900-01-0[01])(?:[T ]00:00:00Z?)?"

_RARE, _CONVENTION, _LEAST_NUMBERS, _MOST_GRADES = 0.1, 0.2, 20, 12


def is_placeholder(value: Value) -> bool:
    return isinstance(value, str) and any(re.fullmatch(each, value) for each in (_MARKS, _WORDS))


def placeholders(vocabulary: Vocabulary) -> Iterator[Repair]:
    found = {
        place: vocabulary.texts[place]
        for place in _texts(vocabulary)
        if place not in vocabulary.trusted
    } | _codes(vocabulary)
    listed = [value for value in found.values() if str(value).isprintable()]
    if listed and vocabulary.share(found) < 1:
        then = f"{vocabulary.read} not in [{', '.join(sorted(map(value_in_rule, listed)))}]"
        repair = vocabulary.repair("placeholders", [], then, dict.fromkeys(found), "with no value")
        repair.rule.fix, repair.rule.operands = f"{vocabulary.read} = null", tuple(listed)
        yield repair


def _texts(vocabulary: Vocabulary) -> list[int]:
    marks, words = ({*vocabulary.matching(pattern).tolist()} for pattern in (_MARKS, _WORDS))
    days = vocabulary.matching(_DAYS).tolist()
    if not (marks or words or days):
        return []
    # Where every row has a value, these say that one is still owed, and a blank would hide that.
    is_required = vocabulary.column.has_value.all() and vocabulary.share(marks | words) < _RARE
    words -= {*vocabulary.matching(_OWED).tolist()} if is_required else set()
    # Beside + it is a sign, and among numbers that have no 0, `none` is the word for it.
    marks -= {*vocabulary.matching("-").tolist()} if len(vocabulary.matching(".*[+]")) else set()
    nones = {*vocabulary.matching("(?i)none|nil").tolist()}
    others, is_number = 1 - vocabulary.share(marks | words), ~np.isnan(vocabulary.numbers)
    amounts = vocabulary.matching(r"\W?\d.*") if len(vocabulary.counts) > _MOST_GRADES else []
    if vocabulary.share([*np.flatnonzero(is_number).tolist(), *amounts]) > 0.9 * others:
        meant = nones if vocabulary.share(nones) > _RARE and 0 not in vocabulary.numbers else set()
        return [*(marks | words) - meant, *days * (vocabulary.share(days) < _CONVENTION)]
    if (
        (form := usual_form(vocabulary))
        and "[0-9]" in form
        and len(vocabulary.counts) > _MOST_GRADES
    ):
        marks, words = marks | words, set()
    # One mark that is used throughout is how this table writes that something does not apply.
    marks = [*marks - words]
    is_meant = len(marks) == 1 and (
        vocabulary.share(marks) > _CONVENTION or vocabulary.is_systematic(marks)
    )
    return [] if is_meant else marks


def _codes(vocabulary: Vocabulary) -> dict[int, Value]:
    numbers = vocabulary.column.numbers[~np.isnan(vocabulary.column.numbers)]
    codes = [code for code in sentinels_of(numbers) if {*str(code)} <= {*"-9."}]
    nines = (numbers % 10 == 9) | (np.round(numbers % 1, 2) == 0.99)
    if 2 * nines.sum() > len(numbers):  # these are prices
        codes = [code for code in codes if code < 0]
    places = np.flatnonzero(np.isin(vocabulary.numbers, codes)).tolist()
    if len(numbers) < _LEAST_NUMBERS or vocabulary.share(places) > _RARE:
        return {}
    return {place: codes[codes.index(vocabulary.numbers[place])] for place in places}
