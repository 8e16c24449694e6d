"""Whether one value could be a slip of the hand for another, going by the two alone."""

import math
import re
import unicodedata

from rapidfuzz.distance import OSA

from ...storage.memory.values import Value

_WORD, _DIGITS = re.compile(r"[^\W\d_]+|\d+"), re.compile(r"\d+")
# A mark can be the whole difference: A+ and A, 1.5 and 15, -5 and 5.
_MEANINGFUL = re.compile(r"[^\W\d_]+|\d+(?:[.,]\d+)*|[+<>%#/]|\?(?=\w)|^-(?=\d)|(?<=^\w)[-*]$")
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
    shared = 0
    while ours and theirs and ours[0] == theirs[0]:
        ours, theirs, shared = ours[1:], theirs[1:], shared + 1
    while ours and theirs and ours[-1] == theirs[-1]:
        ours, theirs, shared = ours[:-1], theirs[:-1], shared + 1
    if not (ours and theirs):
        return False
    short, long = sorted(["".join(ours), "".join(theirs)], key=len)
    if len(ours) > 1 or len(theirs) > 1 or short.isdigit() or long.isdigit():
        return True
    is_code = len(long) <= _LONGEST_CODE_WORD or all(map(_NUMERAL.fullmatch, (short, long)))
    has_affix = len(long) > len(short) + 1 and (long.endswith(short) or long.startswith(short))
    is_other = 2 * OSA.distance(short, long) > len(long)
    return not (is_code and shared) and not has_affix and not is_other


def is_slip(value: Value, usual: Value, *, is_repeated: bool) -> bool:
    """This is lenient, and is for a value that its peers have already outvoted. One that
    `is_repeated` has to be nearer, since a bad slip is seldom made twice."""
    if isinstance(value, bool) or isinstance(usual, bool):
        return False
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
        or (text.isdigit() and text == other.lstrip("0"))
        or (bool(has_tail) and len(other) > 1 and not text[len(other) - 1 :].isdigit())
        or is_misspelling(text, other, max(1, len(other) // (5 if is_repeated else 2)))
    )


def is_other_name(text: str, usual: str) -> bool:
    """Tell whether one text is the other with a word more, or is some of its letters, as NRW is."""
    ours, theirs = text.casefold().split(), usual.casefold().split()
    if len(ours) == len(theirs) + 1 and theirs in (ours[1:], ours[:-1]):
        return (
            any(map(str.isalpha, (word := ours[-1 if ours[:-1] == theirs else 0])))
            and len(word) > 1
        )
    short, long = sorted([bare(text), bare(usual)], key=len)
    letters = iter(long)
    is_short = short.isalpha() and long.isalpha() and len(short) <= 4 and long[0] == short[0]
    return is_short and all(letter in letters for letter in short)
