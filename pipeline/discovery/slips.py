"""Whether one value could be a slip of the hand for another, going by the two alone."""

import math
import os
import re
import unicodedata

from rapidfuzz.distance import OSA

from ...storage.memory.values import Value

_WORD, _DIGITS = re.compile(r"[^\W\d_]+|\d+"), re.compile(r"\d+")
# A mark can be the whole difference: A+ and A, 1.5 and 15, -5 and 5.
_MEANINGFUL = re.compile(r"[^\W\d_]+|\d+(?:[.,]\d+)*|[+<>%#/]|^-(?=\d)|(?<=^\w)[-*]$")
_NUMERAL = re.compile(r"[ivx]{1,4}")
_LONGEST_CODE_WORD = 2


def bare(text: str) -> str:
    """Return what is left of a text without its case, its spaces and its punctuation."""
    parts = _MEANINGFUL.findall(unicodedata.normalize("NFKC", text).strip().casefold())
    return "".join(f" {part} " if part[0].isdigit() else part for part in parts)


def words_of(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _shape(text: str) -> str:
    return _WORD.sub(lambda word: "0" if word[0].isdigit() else "a", text)


def is_variant(text: str, usual: str) -> bool:
    """Tell whether two texts differ only in case, spaces and punctuation. mW is not MW."""
    is_prefix = len(text) <= 4 and text[1:] == usual[1:] and {text[:1], usual[:1]} == {"m", "M"}
    return bool(bare(text)) and bare(text) == bare(usual) and not is_prefix


def is_abbreviation(text: str, usual: str) -> bool:
    """Tell whether a text is the usual one, cut off within a word."""
    short, long = text.casefold().removesuffix("."), usual.casefold()
    is_cut = long.startswith(short) and short[-1:].isalpha() and long[len(short) :][:1].isalpha()
    return is_cut and len(long) > len(short) + 1 and not _DIGITS.search(long[len(short) :])


def is_misspelling(text: str, usual: str, most_edits: int) -> bool:
    """Another digit is another size, another single letter another wing, and two more letters at
    one end make another word, as in `inactive`."""
    text, usual = text.casefold(), usual.casefold()
    if not 0 < OSA.distance(text, usual, score_cutoff=most_edits) <= most_edits:
        return False
    if _shape(text) == _shape(usual) and _DIGITS.findall(text) != _DIGITS.findall(usual):
        return False
    ours, theirs = words_of(text), words_of(usual)
    shared = len(os.path.commonprefix([ours, theirs]))  # type: ignore
    ours, theirs = ours[shared:], theirs[shared:]
    while ours and theirs and ours[-1] == theirs[-1]:
        ours, theirs, shared = ours[:-1], theirs[:-1], shared + 1
    if not (ours and theirs):
        return False
    if len(ours) > 1 or len(theirs) > 1 or ours[0].isdigit() or theirs[0].isdigit():
        return True
    short, long = sorted([*ours, *theirs], key=len)
    is_code = len(long) <= _LONGEST_CODE_WORD or all(map(_NUMERAL.fullmatch, (short, long)))
    has_affix = len(long) > len(short) + 1 and (long.endswith(short) or long.startswith(short))
    return not (is_code and shared) and not has_affix


def is_slip(value: Value, usual: Value) -> bool:
    """This is lenient, and is for a value that its peers have already outvoted."""
    if isinstance(value, bool) or isinstance(usual, bool):
        return isinstance(value, str)
    if not isinstance(value, str) and not isinstance(usual, str):  # a misplaced point, or a sign
        ratio = abs(value / usual) if usual else 0
        return 0 < ratio < math.inf and math.isclose(ratio, 10 ** round(math.log10(ratio)))
    text, other = str(value), str(usual)
    if not isinstance(usual, str):  # what a column of numbers cannot mean
        return OSA.distance(text, other) < len(other)
    has_tail = text.startswith(other) and re.fullmatch(r"[\W_]+|\d+", text[len(other) :])
    return (
        is_variant(text, other)
        or is_abbreviation(text, other)
        or (bool(has_tail) and len(other) > 1 and not text[len(other) - 1 :].isdigit())
        or is_misspelling(text, other, len(other) // 2)
    )
