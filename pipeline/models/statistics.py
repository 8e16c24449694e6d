"""The tokens of a text, and how many texts had each when the counts were frozen."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Literal

import msgspec

from ...storage.errors import InputError, printable
from ...storage.files import Location, read_bytes, written
from ...storage.memory.text_index import WORD

Unit = Literal["words", "grams"]
Count = Annotated[int, msgspec.Meta(ge=1)]

_LONGEST_FILE = 1 << 28


class Statistics(msgspec.Struct, frozen=True):
    unit: Unit
    texts: Count
    counts: dict[str, Count]  # a token that is not here counts as 1

    def weight(self, token: str) -> float:
        return math.log1p(self.texts / self.counts.get(token, 1))


def tokens_of(text: str, unit: Unit) -> set[str]:
    """Grams are runs of three characters. They pass over punctuation, so AB-12 is ab12."""
    if unit == "words":
        return {word.lower() for word in WORD.findall(text)}
    words = ("".join(WORD.findall(part)) for part in text.lower().split())
    padded = f" {' '.join(filter(None, words))} "
    return {padded[start : start + 3] for start in range(len(padded) - 2)}


def counted(texts: Iterable[str], unit: Unit) -> Statistics:
    counts, total = Counter[str](), 0
    for text in texts:
        counts.update(tokens_of(text, unit))
        total += 1
    return Statistics(unit, max(total, 1), {t: n for t, n in sorted(counts.items()) if n > 1})


def save(statistics: Statistics, path: Location) -> None:
    with written(path) as out:
        out.write(msgspec.json.encode(statistics) + b"\n")


def read(path: Location) -> Statistics:
    try:
        data = read_bytes(path, _LONGEST_FILE).removeprefix(b"\xef\xbb\xbf")
        return msgspec.json.decode(data, type=Statistics)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        cause = f"these are not the counts that `starclean count-tokens` writes: {error}"
        raise InputError(printable(f"{path}: {cause}")) from None
