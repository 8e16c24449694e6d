"""Several spellings of one category. They are listed in a table, which a person can check."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Set
from contextlib import suppress

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import OSA

from ...rules.spelling import name_in_rule, value_in_rule
from ...rules.tables import MOST_GROUPS
from ..questions import CellQuestions
from ..search import TABLE
from ..slips import bare, is_abbreviation, is_misspelling, is_variant, words_of
from .units import is_known, unit_of
from .vocabulary import Repair, Vocabulary

Spellings = dict[int, int]  # the place of the usual spelling, by that of another

_GARBLED = r".*(Ã[^\x00-\x7f]|Â[^\x00-\x7f]|â€|&(amp|quot|apos|lt|gt|nbsp|#[0-9]+);).*"
_MOST_VALUES, _MOST_USUAL, _LEAST_REPEATS = 20_000, 1000, 0.5
_TIMES_AS_COMMON, _SHORTEST, _SHORTEST_FOR_TWO_EDITS = 4, 3, 9
_FLAGS: dict[str, str] = dict.fromkeys(
    ("y", "yes", "true", "1", "j", "ja", "oui", "si", "sí", "sì"), "yes"
)
_FLAGS |= dict.fromkeys(("n", "no", "false", "0", "nein", "nee", "nej", "non"), "no")
_MOST_ASKED, _MANY_NAMES = 3, 100
_SCATTERED = 5  # so many different misspellings show that an attribute is typed by hand


def spellings(
    vocabulary: Vocabulary, words: Callable[[], Set[str]], questions: CellQuestions
) -> Iterator[Repair]:
    """`words` gives those that the other attributes have."""
    sure, doubtful = _garbled(vocabulary), dict[int, str]()
    places = np.flatnonzero(vocabulary.is_text & vocabulary.open)
    places = places[np.argsort(-vocabulary.counts[places], kind="stable")][:_MOST_VALUES].tolist()
    places = [at for at in places if at not in sure and vocabulary.texts[at].isprintable()]
    if vocabulary.repeat_rate() >= _LEAST_REPEATS:
        variants = _variants(vocabulary, places)
        near = _near(vocabulary, [place for place in places if place not in variants])
        unlike, alike = _compared(vocabulary, variants | near)
        slips = _slips(vocabulary, near, unlike, alike, places, words) if near else set()
        for place, usual in (variants | near).items():
            # Two things can have short names that differ only in case, as CO and Co do.
            is_apart = place in unlike and vocabulary.counts[place] > 1
            if len(places) - len(variants) > _MANY_NAMES and place not in alike:
                is_apart |= _may_be_two_names(vocabulary.texts[place], vocabulary.texts[usual])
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
        new = re.sub(r"&#?\w+;", lambda escape: html.unescape(escape[0]), new)
        if new != text and (new + text).isprintable():
            found[place] = new
    return found


def _may_be_two_names(text: str, usual: str) -> bool:
    """DeWitt and Dewitt can be two people, but DEWITT is one of them."""
    return _style(text) == _style(usual) and bool(
        re.fullmatch(r"(?:[^\W\d_](?:[-.' ]|\. )?)+", text)
    )


def _style(text: str) -> tuple[bool, ...]:
    return text.isupper(), text.islower()


def _variants(vocabulary: Vocabulary, places: list[int]) -> Spellings:
    """The usual spelling is the commonest, or in a close count the one in the usual case."""
    texts, counts, groups, styles = (
        vocabulary.texts,
        vocabulary.counts,
        defaultdict(list),
        Counter(),
    )
    meanings = _meanings(vocabulary, places)
    for place in places:
        groups[meanings.get(place) or bare(texts[place])].append(place)
        styles[_style(texts[place])] += counts[place]
    found, style = {}, max(styles, key=styles.__getitem__, default=None)
    for group in (group for group in groups.values() if len(group) > 1):
        weights = {at: counts[at] * (3 if _style(texts[at]) == style else 1) for at in group}
        usual, second, *_ = group = sorted(group, key=weights.__getitem__, reverse=True)
        if weights[usual] >= 2 * weights[second] and texts[usual][-1] not in ",;:":
            same = (at for at in group[1:] if at in meanings or is_variant(texts[at], texts[usual]))
            found |= dict.fromkeys(same, usual)
    return found


def _meanings(vocabulary: Vocabulary, places: list[int]) -> dict[int, str]:
    """Among yeses and noes, or among units, quite different words can mean the same."""
    texts = {place: vocabulary.texts[place] for place in places[:_MOST_USUAL]}
    flags = {at: _FLAGS[word] for at, text in texts.items() if (word := text.casefold()) in _FLAGS}
    # A prefix can change a unit by its case alone, and gauge pressure is not absolute.
    plain = (
        at
        for at, text in texts.items()
        if not re.search(r"^[Mm].|[ (]|(?i:barg|psig|v[ad]c)", text)
    )
    units = {at: f"\0{unit}" for at in plain if is_known(unit := unit_of(texts[at]))}
    is_of_units = vocabulary.share(at for at in units if not texts[at].isalpha()) > 0.1
    return flags if vocabulary.share(flags) > 0.9 else units if is_of_units else {}


def _near(vocabulary: Vocabulary, places: list[int]) -> Spellings:
    """Pair each rare value with the one far commoner value that it could be a slip for."""
    texts, counts = vocabulary.texts, vocabulary.counts
    common = [place for place in places[:_MOST_USUAL] if counts[place] >= _TIMES_AS_COMMON]
    rare = [at for at in places if common and _TIMES_AS_COMMON * counts[at] <= counts[common[0]]]
    if not rare:
        return {}
    folded = [[texts[place].casefold() for place in some] for some in (rare, common)]
    edits = process.cdist(*folded, scorer=OSA.distance, score_cutoff=2, dtype=np.int8)
    for row, column in _prefixes(*folded):
        edits[row, column] = min(edits[row, column], 2)
    found = {}
    for row in np.flatnonzero(edits.min(axis=1) <= 2).tolist():
        place, nearest = rare[row], []
        for distance in range(3):
            nearest = nearest or [
                common[column]
                for column in np.flatnonzero(edits[row] == distance).tolist()
                if _TIMES_AS_COMMON * counts[place] <= counts[common[column]]
            ]
        if len(nearest) == 1 and _could_be(texts[place], texts[nearest[0]]):
            found[place] = nearest[0]
    return {place: usual for place, usual in found.items() if usual not in found}


def _prefixes(texts: list[str], longer: list[str]) -> Iterator[tuple[int, int]]:
    rows = {text.removesuffix("."): row for row, text in enumerate(texts)}
    for column, text in enumerate(longer):
        starts = (text[:end] for end in range(1, min(len(text), 100)))
        yield from ((rows[start], column) for start in starts if start in rows)


def _could_be(text: str, usual: str) -> bool:
    """Among codes with digits, one character is all that sets any two apart."""
    letters = [re.sub(r"\S*\d\S*", "", each) for each in (text, usual)]
    codes = [re.findall(r"\S*\d\S*", each.casefold()) for each in (text, usual)]
    most = (len(letters[1]) >= _SHORTEST) + (len(letters[1]) >= _SHORTEST_FOR_TWO_EDITS)
    return codes[1] in (codes[0], []) and (
        is_abbreviation(text, usual) or is_misspelling(text, usual, most)
    )


def _compared(vocabulary: Vocabulary, pairs: Spellings) -> tuple[set[int], set[int]]:
    """Return the spellings whose rows are mostly unlike the usual one's, and mostly alike."""
    supposed = np.full(len(vocabulary.counts) + 1, -1)
    supposed[[*pairs]] = [*pairs.values()]
    places = np.where(vocabulary.open[vocabulary.places], vocabulary.places, -1)
    verdicts = vocabulary.context.compare(places, supposed[places], {vocabulary.name})
    unlike, alike = (np.bincount(places[rows], minlength=len(supposed) - 1) for rows in verdicts)
    half = vocabulary.counts / 2
    return {*np.flatnonzero(unlike >= half).tolist()}, {*np.flatnonzero(alike > half).tolist()}


def _slips(
    vocabulary: Vocabulary, near: Spellings, unlike: set[int], alike: set[int], places: list[int],
    words: Callable[[], Set[str]],
) -> set[int]:  # fmt: skip
    """A rare category can be spelt much like a common one, so being near is not enough."""
    texts, counts = vocabulary.texts, vocabulary.counts
    common = (at for at in places if at not in near and counts[at] >= _TIMES_AS_COMMON)
    known = {word for place in common for word in words_of(texts[place])} | words()

    def words_lost(place: int) -> int:
        return len({*words_of(texts[near[place]])} - {*words_of(texts[place])})

    def is_in_use(place: int) -> bool:
        new = {*words_of(texts[place])} - {*words_of(texts[near[place]])}
        return any(len(word) > 2 for word in new) and new <= known

    left = [place for place in near if place not in unlike and not is_in_use(place)]
    slips = {place for place in left if place in alike} if len(left) > 1 else set()
    # Where nothing confirms them, they must be many, and the most of the values that are rare.
    singles = [place for place in left if counts[place] == 1]
    all_singles = sum(counts[place] == 1 for place in places)
    if len(left) >= _SCATTERED and 2 * len(singles) >= max(all_singles, _SCATTERED):
        rate = np.median([counts[place] / counts[near[place]] for place in left])
        slips |= {at for at in left if counts[at] <= max(2, 4 * rate * counts[near[at]])}
        slips |= {place for place in left if words_lost(place) > 1}
    return slips


def _listed(vocabulary: Vocabulary, name: str, changes: dict[int, str], *, fixes: bool) -> Repair:
    places = sorted(changes, key=lambda place: -vocabulary.counts[place])[:MOST_GROUPS]
    what = "spelt in another way" if fixes else "that may be spelt in another way"
    what += f"; the table has the {MOST_GROUPS:,} commonest spellings" * (
        len(changes) > len(places)
    )
    then = f"{vocabulary.read} = x.{TABLE}.usual"
    repair = vocabulary.repair(name, [], then, {p: changes[p] for p in places}, what, fixes=fixes)
    pairs = sorted((changes[place], vocabulary.texts[place]) for place in places)
    attribute = name_in_rule(vocabulary.name)
    rows = [[f"{attribute} = {value_in_rule(old)}", value_in_rule(new)] for new, old in pairs]
    repair.rule.table = [["id", "usual"], *rows]
    return repair
