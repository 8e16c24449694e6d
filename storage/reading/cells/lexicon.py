"""The distinct cells of some rows, each with all that it could mean. They are read in bulk."""

import re
import string
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ..arrow import (
    Strings,
    among,
    lengths_of,
    matching,
    pc,
    replaced,
    strings,
    taken,
    to_numpy,
    utf8_of,
)
from . import dates, units
from . import traits as t
from .single import GROUPS, NO_VALUE, PLACEHOLDER, number_of

_BOOLEANS: dict[str, int] = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero"), t.TRUE)
_BOOLEANS |= dict.fromkeys(("false", "falsch", "faux", "falso"), t.FALSE)
_WORDS = f"(?i)^(?:{PLACEHOLDER.pattern}|{NO_VALUE.pattern}|{'|'.join(_BOOLEANS)})$"
_CODE = re.compile(r"0\d+|\+\d{7,}", re.ASCII)
_OCTET = r"(?:25[0-5]|2[0-4]\d|[01]?\d?\d)"
_WIDE = "\uff0b-\uff0e\uff10-\uff19"
_ODD_NUMBER = f"^[-+(\u2212]?[0-9.,{GROUPS}{_WIDE}]+(?:[eE][-+]?[0-9]+)?[)-]?$"
# These keep a spreadsheet from running a text, and from dropping zeros.
_GUARDS = r"""^'('*[-=+@\t\r])|^="(\d+)"$"""
_STARTS_A_GUARD = np.isin(np.arange(256), [*b"'="])
_STARTS_NO_NUMBER = np.isin(np.arange(256), [*string.ascii_letters.replace("v", "").encode()])


class Lexicon(NamedTuple):
    """For a number, `first` and `second` are its bits with a decimal point and with a comma.
    For a date they are its seconds with the day first and with the month first."""

    raw: Strings  # as in the file
    texts: Strings  # without padding and guards
    traits: Array
    first: Array
    second: Array
    nanoseconds: Array
    offsets_s: Array

    def text(self, code: int) -> str:
        return self.texts[int(code)].as_py()


class _Rest:
    """The cells that have not been recognized yet."""

    def __init__(self, texts: Strings, at: Array) -> None:
        self.texts, self.at = texts, at

    def take(self, pattern: str) -> "_Rest":
        return self.split(matching(self.texts, pattern) if self else np.empty(0, bool))

    def split(self, chosen: Array) -> "_Rest":
        if not chosen.any():
            return _Rest(self.texts[:0], self.at[:0])
        some = _Rest(taken(self.texts, np.flatnonzero(chosen)), self.at[chosen])
        self.texts, self.at = taken(self.texts, np.flatnonzero(~chosen)), self.at[~chosen]
        return some

    def __len__(self) -> int:
        return len(self.at)


def lexicon_of(raw: Strings, floats: int = 0, missing: Sequence[str] = ()) -> Lexicon:
    """The last `floats` of the cells are floats that were written as text."""
    texts, count = _tidied(raw), len(raw)
    found = Lexicon(raw, texts, *np.zeros((3, count), np.int64), *np.zeros((2, count), np.int32))
    rest = _Rest(texts, np.arange(count))
    if exact := rest.split(rest.at >= count - floats):
        values = to_numpy(exact.texts, np.float64)
        number = t.EXACT | t.NUMBER | t.POINT_FLOAT | t.COMMA_FLOAT
        found.traits[exact.at] = np.where(np.isfinite(values), number, t.NO_VALUE)
        found.first[exact.at] = found.second[exact.at] = values.view(np.int64)
    found.traits[rest.split(lengths_of(rest.texts) == 0).at] = t.EMPTY
    if missing:
        found.traits[rest.split(among(rest.texts, strings(missing))).at] = t.ABSENT
    wordy = rest.split(_STARTS_NO_NUMBER[_first_bytes(rest.texts)])
    _read_plain_numbers(found, rest)
    for some in wordy, rest:
        _read_dates_and_words(found, some)
    if numeric := rest.take(f"^[-+(\u2212v]?[0-9.,{_WIDE}]"):
        _read_others(found, numeric)
    return found


def _first_bytes(texts: Strings) -> Array:
    """For an empty text, that is some other text's."""
    utf8, starts = utf8_of(texts)
    return utf8.take(starts[:-1], mode="clip") if len(utf8) else np.zeros(len(texts), np.uint8)


def _read_dates_and_words(found: Lexicon, rest: _Rest) -> None:
    if likely := rest.take(dates.LIKELY):
        _read_dates(found, likely)
    if rest:
        words = rest.take(_WORDS)
        found.traits[words.at] = [*map(_traits_of_word, words.texts.to_pylist())]
        found.traits[rest.at[to_numpy(pc.match_substring(rest.texts, ","), bool)]] |= t.HAS_COMMA


def _tidied(raw: Strings) -> Strings:
    """Do as `cells.tidied` does."""
    texts = pc.utf8_trim_whitespace(raw)
    utf8 = utf8_of(texts)[0]
    texts = raw if len(utf8) == len(utf8_of(raw)[0]) else texts  # so that they are kept once
    if not (_STARTS_A_GUARD[_first_bytes(texts)].any() or (utf8 == ord("\r")).any()):
        return texts
    if (is_wrapped := matching(texts, r"""^(?:'+[-=+@\t\r]|=")|\r""")).any():
        some = taken(texts, np.flatnonzero(is_wrapped))
        some = pc.replace_substring(some, "\r\n", "\n")
        some = pc.replace_substring_regex(some, _GUARDS, r"\1\2", max_replacements=1)
        return replaced(texts, is_wrapped, some)
    return texts


def _traits_of_word(text: str) -> int:
    if PLACEHOLDER.fullmatch(text):
        return t.PLACEHOLDER | t.NULL * (text.lower() == "null")
    return t.NO_VALUE if NO_VALUE.fullmatch(text) else _BOOLEANS.get(text.lower(), 0)


def _read_plain_numbers(found: Lexicon, rest: _Rest) -> None:
    _read_fractions(found, rest, ".")
    if whole := rest.take(r"^(?:-?(?:0|[1-9]\d{0,17}|[1-8]\d{18})|\+\d{1,6})$"):
        found.traits[whole.at] = t.NUMBER
        values = to_numpy(pc.ascii_ltrim(whole.texts, "+"), np.int64)
        found.first[whole.at] = found.second[whole.at] = values
    if codes := rest.take(r"^0\d{1,17}$"):
        is_long = lengths_of(codes.texts) > 2
        found.traits[codes.at] = t.NUMBER | t.CODE | t.ZERO_FIRST | t.LONG_CODE * is_long
        found.first[codes.at] = found.second[codes.at] = to_numpy(codes.texts, np.int64)
    _read_fractions(found, rest, ",")


def _read_fractions(found: Lexicon, rest: _Rest, mark: str) -> None:
    if not (some := rest.take(rf"^[-+]?\d{{0,20}}[{mark}]\d{{1,30}}(?:[eE][-+]?0?\d\d?)?$")):
        return
    texts, own, other = pc.ascii_ltrim(some.texts, "+"), found.first, found.second
    traits = t.POINT | t.POINT_FLOAT
    if mark == ",":
        texts, own, other = pc.replace_substring(texts, ",", "."), other, own
        traits = t.COMMA | t.COMMA_FLOAT | t.HAS_COMMA
    values = to_numpy(texts, np.float64)
    found.traits[some.at], own[some.at] = traits, values.view(np.int64)
    if (is_either := matching(texts, r"^-?[1-9]\d{0,2}\.\d{3}(?:[eE]|$)")).any():
        found.traits[some.at[is_either]] |= t.NUMBER | t.DIFFERS
        either = _Rest(some.texts, some.at).split(is_either)
        _read_odd_numbers(found, either.take("[eE]"))
        other[either.at] = np.rint(1000 * own[either.at].view(np.float64))


def _read_dates(found: Lexicon, likely: _Rest) -> None:
    for whole, part in zip(found[2:], dates.moments_of(likely.texts), strict=True):
        whole[likely.at] = part
    traits = found.traits[likely.at]
    if others := likely.split((traits == 0) | (traits & t.SHORT != 0)):
        _read_versions(found, others)


def _read_versions(found: Lexicon, rest: _Rest) -> _Rest:
    if versions := rest.take(r"^v?\d+(?:\.\d+){2,}$"):
        is_address = matching(versions.texts, rf"^{_OCTET}(?:\.{_OCTET}){{3}}$")
        found.traits[versions.at] |= t.VERSION | t.IPV4 * is_address
    return versions


def _read_others(found: Lexicon, rest: _Rest) -> None:
    _read_odd_numbers(found, _read_versions(found, rest).take(r"^[1-9]\d{0,2}(?:\.\d{3})+$"))
    _read_odd_numbers(found, rest.take(_ODD_NUMBER))
    if measured := rest.take(units.WITH_UNIT):
        parts = pc.extract_regex(measured.texts, units.NUMBER_AND_UNIT)
        numbers = _Rest(parts.field("number"), measured.at)
        _read_plain_numbers(found, numbers)
        _read_odd_numbers(found, numbers)
        unit = to_numpy(pc.index_in(parts.field("unit"), strings(units.UNITS)), np.int64) + 1
        traits = found.traits[measured.at] & ~(t.CODE | t.ZERO_FIRST | t.LONG_CODE)
        found.traits[measured.at] = (traits | unit << t.UNIT_SHIFT) * (traits & t.NUMBER != 0)


def _read_odd_numbers(found: Lexicon, some: _Rest) -> None:
    """These have thousands separators, brackets for a minus, or too many digits."""
    for at, text in zip(some.at.tolist(), some.texts.to_pylist(), strict=True):
        point, comma = number_of(text, "point"), number_of(text, "comma")
        traits = t.HAS_COMMA * ("," in text)
        for value, bits, is_number, is_float in (
            (point, found.first, t.POINT, t.POINT_FLOAT),
            (comma, found.second, t.COMMA, t.COMMA_FLOAT),
        ):
            if value is not None:
                traits |= is_number | is_float * (type(value) is float)
                bits[at] = np.float64(value).view(np.int64) if type(value) is float else value
        if traits & t.NUMBER:
            traits |= t.DIFFERS * (point is not None and comma is not None and point != comma)
            traits |= t.GROUPED * (text.count(".") > 1 and "," not in text)
            if _CODE.fullmatch(text):
                traits |= t.CODE | t.LONG_CODE | t.ZERO_FIRST * (text[0] == "0")
        elif text.isascii() and text.lstrip("-").isdigit():
            traits |= t.CODE
        found.traits[at] |= traits
