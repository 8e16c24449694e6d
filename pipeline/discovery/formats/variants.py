"""Spellings that differ in case or punctuation alone, or that are known to mean the same."""

import re
from collections import Counter, defaultdict

from ....kernels.values import BOOLEAN
from ..slips import bare, differ_in_prefix, is_variant, without_edges
from .units import is_known, unit_of
from .vocabulary import Spellings, Vocabulary

_FLAGS: dict[str, str] = dict.fromkeys(
    ("y", "yes", "true", "1", "j", "ja", "oui", "si", "sí", "sì"), "yes"
)
_FLAGS |= dict.fromkeys(("n", "no", "false", "0", "nein", "nee", "nej", "non"), "no")
_MOST_MEANINGS, _MANY_NAMES, _SHORT, _OFTEN = 1000, 100, 3, 0.1
_NAME = re.compile(r"(?:[^\W\d_](?:\. |[-.' ])?)+")


def variants_of(vocabulary: Vocabulary, places: list[int]) -> Spellings:
    """The usual spelling is the commonest, or in a close count the one in the usual case. It is
    never another one with marks added."""
    texts, counts, meanings = vocabulary.texts, vocabulary.counts, _meanings(vocabulary, places)
    groups, styles = defaultdict(list), Counter()
    for place in places:
        groups[meanings.get(place) or bare(texts[place])].append(place)
        styles[_style(texts[place])] += counts[place]
    found, style = {}, max(styles, key=styles.__getitem__, default=None)
    for group in (group for group in groups.values() if len(group) > 1):
        spelt = {texts[at] for at in group}
        marked = {
            text
            for text in spelt
            if without_edges(text.rstrip(".")) in spelt - {text, text.rstrip(".")}
        }
        weights = {
            at: counts[at] * (3 if _style(texts[at]) == style else 1) * (texts[at] not in marked)
            for at in group
        }
        usual, *others = sorted(group, key=weights.__getitem__, reverse=True)
        if weights[usual] >= 2 * weights[others[0]] and texts[usual][-1] not in ",;:":
            for at in others:
                is_synonym = at in meanings and not differ_in_prefix(texts[at], texts[usual])
                found |= {at: usual} if is_synonym or is_variant(texts[at], texts[usual]) else {}
    return found


def may_be_apart(vocabulary: Vocabulary, place: int, usual: int, others: int) -> bool:
    """Co is not CO, and among many `others`, Dewitt and DeWitt can be two people."""
    text, counts = vocabulary.texts[place], vocabulary.counts
    if (
        len(text) <= _SHORT
        and text.casefold() not in _FLAGS
        and counts[place] > _OFTEN * counts[usual]
    ):
        return counts[place] > 2
    is_name = _style(text) == _style(vocabulary.texts[usual]) and _NAME.fullmatch(text)
    return others > _MANY_NAMES and bool(is_name)


def as_booleans(vocabulary: Vocabulary) -> dict[int, bool]:
    """Find the yeses and noes among values that are nearly all true or false."""
    column = vocabulary.column
    if 2 * (column.kinds == BOOLEAN).sum() <= column.count:
        return {}
    words = ((at, vocabulary.texts[at].casefold()) for at in vocabulary.matching(".{1,5}").tolist())
    return {at: _FLAGS[word] == "yes" for at, word in words if word in _FLAGS}


def _style(text: str) -> tuple[bool, ...]:
    return text.isupper(), text.islower()


def _meanings(vocabulary: Vocabulary, places: list[int]) -> dict[int, str]:
    """Among yeses and noes, or among units, quite different words can mean the same."""
    texts = {place: vocabulary.texts[place] for place in places[:_MOST_MEANINGS]}
    flags = {at: _FLAGS[word] for at, text in texts.items() if (word := text.casefold()) in _FLAGS}
    units = {at: f"\0{unit}" for at, text in texts.items() if is_known(unit := unit_of(text))}
    is_of_units = vocabulary.share(at for at in units if not texts[at].isalpha()) > 0.1
    return flags if vocabulary.share(flags) > 0.9 else units if is_of_units else {}
