"""The usual form of an attribute whose values are codes, such as tags and postcodes."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from .vocabulary import Vocabulary

_RUNS = {"A": r"\p{Lu}", "a": r"\p{Ll}", "9": "[0-9]"}
_MOST_SHAPES, _LEAST_SHARE, _LEAST_COVERED, _SAME_LENGTH = 3, 0.15, 0.8, 0.9
_LONGEST_SHAPE, _LONGEST_CODE, _MOST_VALUES = 16, 60, 5000


def usual_form(vocabulary: Vocabulary) -> str | None:
    """Return a pattern that most values match, if a few shapes make up the most of them."""
    places = np.flatnonzero(vocabulary.is_text & vocabulary.open)
    lengths = pc.utf8_length(vocabulary.arrow).to_numpy()  # type: ignore
    if 2 * vocabulary.cells(places[lengths[places] > _LONGEST_CODE]) > vocabulary.cells(places):
        return None
    places = places[lengths[places] <= _LONGEST_CODE]
    places = places[:: len(places) // _MOST_VALUES + 1]
    if not vocabulary.column.is_text or not len(places):
        return None
    shapes, weights = vocabulary.arrow.take(places), vocabulary.counts[places]
    for sign, run in _RUNS.items():
        shapes = pc.replace_substring_regex(shapes, f"{run}+", sign)  # type: ignore
    shapes, counts = np.array(shapes.to_pylist(), object), Counter[str]()
    for shape, weight in zip(shapes, weights / weights.sum(), strict=True):
        counts[shape] += weight
    usual = [shape for shape, share in counts.most_common(_MOST_SHAPES) if share >= _LEAST_SHARE]
    if sum(map(counts.__getitem__, usual)) < _LEAST_COVERED or not all(map(_is_code, usual)):
        return None
    # Codes in another case, or with a mark at the end, are not usual however many they are.
    plain = [shape.upper().rstrip("*#~;") if "9" in shape else shape for shape in usual]
    usual = [shape for at, shape in enumerate(usual) if plain[at] not in plain[:at]]
    return "|".join(
        _pattern(shape, [vocabulary.texts[place] for place in places[shapes == shape]])
        for shape in usual
    )


def _is_code(shape: str) -> bool:
    is_short = len(shape) <= _LONGEST_SHAPE and shape.isprintable()
    return is_short and (shape == "A" or "@" in shape or ("9" in shape and "a " not in shape))


def _pattern(shape: str, texts: list[str]) -> str:
    """A run of digits keeps its length where nearly all the texts agree on it."""
    if shape == "A":  # a code, which is not any word in capitals
        return f"\\p{{Lu}}{{1,{max(map(len, texts))}}}"
    runs, parts = zip(*(re.findall("[0-9]+", text) for text in texts), strict=True), []
    for sign in shape:
        if sign == "9":
            [(length, count)] = Counter(map(len, next(runs))).most_common(1)
            parts.append(f"[0-9]{{{length}}}" if count >= _SAME_LENGTH * len(texts) else "[0-9]+")
        elif sign in _RUNS:
            is_ascii = all(map(str.isascii, texts))
            parts.append({"A": "[A-Z]+", "a": "[a-z]+"}[sign] if is_ascii else f"{_RUNS[sign]}+")
        else:
            parts.append(escaped(sign))
    return "".join(parts)


def escaped(text: str) -> str:
    """Return the pattern that matches just this text."""
    marked = re.sub(
        r"([$.|?*+(){}])|[\\^\[\]]", lambda m: f"[{m[0]}]" if m[1] else f"\\{m[0]}", text
    )
    return "".join(c if c.isprintable() else f"\\x{{{ord(c):x}}}" for c in marked)
