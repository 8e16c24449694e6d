"""Several spellings of one category. They are listed in a table, which a person can check."""

import html
import re
from collections.abc import Callable, Iterator, Set
from contextlib import suppress

import numpy as np

from ....storage.memory.values import Value
from ...rules.spelling import name_in_rule, value_in_rule
from ...rules.tables import MOST_GROUPS
from ..questions import CellQuestions
from ..search import TABLE
from .misspellings import near_misses, slips_among
from .variants import as_booleans, may_be_apart, variants_of
from .vocabulary import Repair, Spellings, Vocabulary

_GARBLED = r".*(Ã[^\x00-\x7f]|Â[^\x00-\x7f]|â€|&(amp|quot|apos|lt|gt|nbsp|#[0-9]+);).*"
_MOST_VALUES, _LEAST_REPEATS, _MOST_ASKED = 20_000, 0.5, 3


def spellings(
    vocabulary: Vocabulary, words: Callable[[], Set[str]], questions: CellQuestions
) -> Iterator[Repair]:
    """`words` gives those that the other attributes have."""
    sure, doubtful = (
        dict[int, Value](_garbled(vocabulary) | as_booleans(vocabulary)),
        dict[int, Value](),
    )
    places = np.flatnonzero(vocabulary.is_text & vocabulary.open)
    places = places[np.argsort(-vocabulary.counts[places], kind="stable")][:_MOST_VALUES].tolist()
    places = [at for at in places if at not in sure and vocabulary.texts[at].isprintable()]
    if vocabulary.repeat_rate() >= _LEAST_REPEATS:
        variants = variants_of(vocabulary, places)
        near = near_misses(vocabulary, [place for place in places if place not in variants])
        unlike, alike = _compared(vocabulary, variants | near)
        slips = slips_among(vocabulary, near, unlike, alike, places, words) if near else set()
        for place, usual in (variants | near).items():
            if place in vocabulary.trusted:
                continue
            is_apart = place in unlike and vocabulary.counts[place] > 1
            if place not in alike:
                is_apart |= may_be_apart(vocabulary, place, usual, len(places) - len(variants))
            if place in slips or (place in variants and not is_apart):
                sure[place] = vocabulary.texts[usual]
            elif place in variants or place in alike:
                doubtful[place] = vocabulary.texts[usual]
    for asked, (place, usual) in enumerate([*doubtful.items(), *sure.items()]):
        find = questions.ask if asked < _MOST_ASKED and place in doubtful else questions.known
        answer = find(vocabulary.population, vocabulary.first_rows[place], vocabulary.name, usual)
        if answer is not None:
            doubtful.pop(place, None)
            sure.pop(place, None)
            sure |= {place: usual} if answer else {}
    for name, changes in ("spellings", sure), ("possible_spellings", doubtful):
        if changes:
            yield _listed(vocabulary, name, changes, fixes=changes is sure)


def _garbled(vocabulary: Vocabulary) -> dict[int, str]:
    """Undo UTF-8 that was read as Windows-1252, and the escapes of HTML."""
    found = {}
    for place in vocabulary.matching(_GARBLED).tolist():
        text = new = vocabulary.texts[place]
        with suppress(UnicodeError):
            new = text.encode("cp1252").decode()
        if not re.search("</?[a-z]+[ />]", new):  # in markup they belong
            new = re.sub(r"&#?\w+;", lambda escape: html.unescape(escape[0]), new)
        if new != text and (new + text).isprintable():
            found[place] = new
    return found


def _compared(vocabulary: Vocabulary, pairs: Spellings) -> tuple[set[int], set[int]]:
    """Return the spellings whose rows are mostly unlike the usual one's, and mostly alike."""
    supposed = np.full(len(vocabulary.counts) + 1, -1)
    supposed[[*pairs]] = [*pairs.values()]
    places = np.where(vocabulary.open[vocabulary.places], vocabulary.places, -1)
    verdicts = vocabulary.context.compare(places, supposed[places], {vocabulary.name})
    unlike, alike = (np.bincount(places[rows], minlength=len(supposed) - 1) for rows in verdicts)
    half = vocabulary.counts / 2
    return {*np.flatnonzero(unlike >= half).tolist()}, {*np.flatnonzero(alike > half).tolist()}


def _listed(vocabulary: Vocabulary, name: str, changes: dict[int, Value], *, fixes: bool) -> Repair:
    places = sorted(changes, key=lambda place: -vocabulary.counts[place])[:MOST_GROUPS]
    what = "spelt in another way" if fixes else "that may be spelt in another way"
    what += f"; the table has the {MOST_GROUPS:,} commonest spellings" * (
        len(changes) > len(places)
    )
    then = f"{vocabulary.read} = x.{TABLE}.usual"
    repair = vocabulary.repair(name, [], then, {p: changes[p] for p in places}, what, fixes=fixes)
    pairs = sorted(
        (value_in_rule(changes[at]), value_in_rule(vocabulary.texts[at])) for at in places
    )
    attribute = name_in_rule(vocabulary.name)
    rows = [[f"{attribute} = {old}", new] for new, old in pairs]
    repair.rule.table = [["id", "usual"], *rows]
    return repair
