"""Whether one value could be a slip of the hand for another, going by the two alone."""

import math
import re
import unicodedata

from rapidfuzz.distance import OSA

from ...storage.memory.values import Value

_WORD, _DIGITS = re.compile(r"[^\W\d_]+|\d+"), re.compile(r"\d+")
_MINUS = re.compile(r"(?<![^\W_])-(?=\d)")
_SEPARATORS = re.compile(
    r"(?<=[^\d\s\-_.,'])(?!--)[\s\-_.,']++(?=.)|(?<=\d)[\s\-_.]++(?=[^\W\d_])", re.DOTALL
)
_EDGES = re.compile(r"""(?s)(["']++)(.+?)\1|(.+?)(?:[.,;:]{1,5}|(?!--)[-*#~_|]{2,5})""")
_NUMERAL = re.compile(r"[ivx]{1,4}")
# In other scripts, one character is a syllable or a word.
_ALPHABETS = re.compile(r"[\x00-\u02ff\u0370-\u058f\u1e00-\u206f]*")
_VOWELS = "aeiouyаеиоуыяαεηιου"  # noqa: RUF001
_LONGEST_CODE_WORD, _KILO = 2, 1000


def without_edges(text: str) -> str:
    """Take off the quotes around a text, or the punctuation that trails it."""
    return parts[2] or parts[3] if (parts := _EDGES.fullmatch(text)) else text


def bare(text: str) -> str:
    """Return what is left of a text without its case and its separators. Any other mark can be
    the whole difference, as between AA- and AA, 1.5 and 15, or $10 and £10."""
    text = without_edges(unicodedata.normalize("NFKC", text).strip().casefold())
    return _SEPARATORS.sub("", _MINUS.sub("\u2212", text))


def words_of(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _shape(text: str) -> str:
    return _WORD.sub(lambda word: "0" if word[0].isdigit() else "a", text)


def is_variant(text: str, usual: str) -> bool:
    """Tell whether two texts differ only in case, spaces and punctuation."""
    return bare(text) == bare(usual) and not differ_in_prefix(text, usual)


def differ_in_prefix(text: str, usual: str) -> bool:
    """Tell whether two texts are units that only their case sets apart: mW and MW, Mb and MB."""
    changed = [{a, b} for a, b in zip(text.strip(), usual.strip(), strict=False) if a != b]
    return len(text.strip()) <= 4 and changed in ([{"m", "M"}], [{"b", "B"}])


def is_abbreviation(text: str, usual: str) -> bool:
    """Tell whether a text is the usual one, cut off within a word."""
    short, long = text.casefold().removesuffix("."), usual.casefold()
    is_cut = long.startswith(short) and short[-1:].isalpha() and long[len(short) :][:1].isalpha()
    return is_cut and len(long) > len(short) + 1 and not _DIGITS.search(long[len(short) :])


def is_misspelling(text: str, usual: str, most_edits: int) -> bool:
    """Another digit is another size, another single letter another wing, and two more letters at
    one end make another word, as in `inactive`. So does a vowel at the end, as in `Daniela`."""
    text, usual = text.casefold(), usual.casefold()
    if not 0 < OSA.distance(text, usual, score_cutoff=most_edits) <= most_edits:
        return False
    if not _ALPHABETS.fullmatch(text + usual):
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
    is_inflected = long[-1] in _VOWELS and (
        short == long[:-1] or (short[:-1] == long[:-1] and short[-1] in _VOWELS)
    )
    return not ((is_code and shared) or has_affix or is_other or is_inflected)


def has_another_vowel(text: str, usual: str) -> bool:
    """That is often all that sets two words apart, as it does nitrite and nitrate."""
    changed = [a + b for a, b in zip(text.casefold(), usual.casefold(), strict=False) if a != b]
    return len(text) == len(usual) and len(changed) == 1 and {*changed[0]} <= {*_VOWELS}


def is_slip(value: Value, usual: Value, *, is_repeated: bool) -> bool:
    """This is lenient, and is for a value that its peers have already outvoted. One that
    `is_repeated` has to be nearer, since a bad slip is seldom made twice."""
    if isinstance(value, bool) or isinstance(usual, bool):
        return False
    if not isinstance(value, str) and not isinstance(usual, str):  # watts for kilowatts
        return bool(usual) and any(math.isclose(value, usual * by) for by in (_KILO, 1 / _KILO))
    text, other = str(value), str(usual)
    if not isinstance(usual, str):  # what a column of numbers cannot mean
        return OSA.distance(text, other) < len(other)
    has_star = text.startswith(other) and not text[len(other) :].strip("*")
    if is_repeated and has_another_vowel(text, other):
        return False
    return (
        is_variant(text, other)
        or is_abbreviation(text, other)
        or (text.isdigit() and text == other.lstrip("0"))
        or (has_star and len(other) > 1)
        or is_misspelling(text, other, max(1, len(other) // (5 if is_repeated else 2)))
    )


def is_other_name(text: str, usual: str) -> bool:
    """Tell whether one text is the other with a word more, or is some of its letters, as NRW is."""
    ours, theirs = text.casefold().split(), usual.casefold().split()
    if len(ours) == len(theirs) + 1 and theirs in (ours[1:], ours[:-1]):
        word = ours[-1] if ours[:-1] == theirs else ours[0]
        return len(word) > 1 and any(map(str.isalpha, word))
    short, long = sorted([bare(text), bare(usual)], key=len)
    letters = iter(long)
    is_short = short.isalpha() and long.isalpha() and len(short) <= 4 and long[0] == short[0]
    return is_short and all(letter in letters for letter in short)
