"""Rules that rewrite a text: padding, doubled quotes, stray marks, case and separators.

A rewrite is borne out if it gives values that the attribute has anyway, or if it turns codes that
are out of the usual form into that form. Only what can mean nothing is rewritten without that.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ...models.texts import replaced
from ...rules.spelling import value_in_rule
from ...rules.text_patterns import compiled
from .shapes import escaped, usual_form
from .vocabulary import Repair, Vocabulary, example, reporting

_LEAST_STEMS, _MOST_MARKS, _LEAST_REPEATS, _MOST_BROKEN, _MOST_ODD = 3, 5, 0.3, 0.5, 0.1
_MARK = r"[-*#~_;:,!?|^=/\\.]"
# A spreadsheet's line break, a code that was a number, midnight, and the mark of a copied record.
_EXPORT_TAILS = (
    r"_x000[dD]_|\.0|[ T]00:00:00|(?i: \((?:copy|kopie|copie)\)|(?: - |_)(?:copy|kopie|copie))"
)
_JUNK = re.compile(r" ?(?=.*[*;~|])[-*#~_;|]{2,}")  # no text ends so on purpose
_LONGEST_GRADE = 4
_WORD_TAIL = r" ?\([^()]{1,20}\)|(?: - |_)\pL{1,20}"


class Rewrite(NamedTuple):
    name: str
    pattern: str  # of the whole texts that it is for
    call: str  # with {} for the attribute
    apply: Callable[[str], str | None]


def _replacing(name: str, pattern: str, part: str, by: str) -> Rewrite:
    call = f"replace({{}}, {value_in_rule(part)}, {value_in_rule(by)})"
    return Rewrite(name, pattern, call, lambda text: replaced(text, part, by))


_UNSEEN = r"[\x{200b}\x{feff}\x{ad}]"
_DOUBLED = r'([0-9]""|""[\pL\pN][^"]*"")'  # inches, or a quotation
_SURE = (
    Rewrite("padding", r"(?s)[\s\p{Z}]+[^\s\p{Z}].*|.*[^\s\p{Z}][\s\p{Z}]+", "trim({})", str.strip),
    _replacing("unseen_characters", f".+{_UNSEEN}.*|{_UNSEEN}.+", _UNSEEN, ""),
    # After a digit, two apostrophes are inches, and after `` they close a quotation.
    _replacing("quotes", r"[^'`]*((\pL''\pL|s'')[^'`]*)+", "''", "'"),
    _replacing("quotes", '""[^"]+""', '""', ""),
    _replacing("quotes", f'[^"]+({_DOUBLED}[^"]*)+|({_DOUBLED}[^"]+)+', '""', '"'),
)
_ENCLOSED = _replacing("quotes", "\"+[^\"]+\"+|'+[^']+'+", "^[\"']+|[\"']+$", "")
_SPACES = _replacing("spaces", r".*(\s\s|[\t\x{a0}]).*", r"[\s\x{a0}]+", " ")


def rewrites(vocabulary: Vocabulary) -> Iterator[Repair]:
    for rewrite in _SURE:
        if changes := _changes(vocabulary, rewrite):
            yield _repair(vocabulary, rewrite, changes)
    form = usual_form(vocabulary)
    marks = [("", _ENCLOSED), (" ", _SPACES)]
    marks += _stray(vocabulary, f" ?{_MARK}+|{_EXPORT_TAILS}", is_suffix=True)
    marks += _stray(vocabulary, f"'|{_MARK}+ ?", is_suffix=False)
    for mark, rewrite in marks:
        if not (changes := _changes(vocabulary, rewrite)):
            continue
        is_junk = bool(_JUNK.fullmatch(mark))
        is_few = vocabulary.share(changes) < _MOST_BROKEN or is_junk or not mark
        is_borne_out = _are_attested(vocabulary, changes) or _take(form, vocabulary, changes)
        if is_few and (is_borne_out or (is_junk and rewrite.name == "suffix")):
            repair = _repair(vocabulary, rewrite, changes)
            is_meant = _may_be_meant(mark, rewrite, [*changes.values()])
            yield reporting(repair, "the mark may be meant") if is_meant else repair
    for _, rewrite in _stray(vocabulary, _WORD_TAIL, is_suffix=True):
        changes = _changes(vocabulary, rewrite)
        if 0 < vocabulary.share(changes) < _MOST_ODD and _are_attested(vocabulary, changes):
            yield reporting(_repair(vocabulary, rewrite, changes), "the words may be meant")
    if form:
        yield from _into_form(vocabulary, form)
        yield from _out_of_form(vocabulary, form)


def _may_be_meant(mark: str, rewrite: Rewrite, stems: list[str]) -> bool:
    """AA- is a grade, G01* a diagnosis, 2.4.0 a version and _index a file."""
    if mark == ".0":
        return any("." in stem for stem in stems)
    if rewrite.name == "prefix":
        return mark == "_"
    are_codes = 2 * sum(len(stem) <= _LONGEST_GRADE for stem in stems) > len(stems)
    return len(mark) == 1 and mark in "-*!?#" and are_codes


def _changes(vocabulary: Vocabulary, rewrite: Rewrite) -> dict[int, str]:
    places = vocabulary.matching(rewrite.pattern).tolist()
    made = ((place, rewrite.apply(vocabulary.texts[place])) for place in places)
    return {place: new for place, new in made if new and new != vocabulary.texts[place]}


def _stray(vocabulary: Vocabulary, marks: str, *, is_suffix: bool) -> Iterator[tuple[str, Rewrite]]:
    """Yield the marks that several different values have, each with what takes it off."""
    name, whole = ("suffix", r".+?[\pL\pN)]({})") if is_suffix else ("prefix", r"({})[\pL\pN].+")
    texts = vocabulary.arrow.take(vocabulary.matching(whole.format(marks)))
    parts = pc.extract_regex(texts, f"^{whole.format(f'?P<mark>{marks}')}$")  # type: ignore
    for mark, count in Counter(parts.field("mark").to_pylist()).most_common(_MOST_MARKS):
        if count >= _LEAST_STEMS and (is_suffix or mark not in "-."):  # these begin numbers
            pattern = whole.replace("?", "").replace("({})", part := escaped(mark))
            yield mark, _replacing(name, pattern, f"{part}$" if is_suffix else f"^{part}", "")


def _are_attested(vocabulary: Vocabulary, changes: dict[int, str]) -> bool:
    """Tell whether the new values are known ones, as often as any other cell's value is."""
    places = ((place, vocabulary.place_of.get(new)) for place, new in changes.items())
    known = [old for old, new in places if new is not None]
    rate = vocabulary.repeat_rate()
    is_often = vocabulary.cells(known) >= 0.7 * rate * vocabulary.cells(changes)
    return rate >= _LEAST_REPEATS and len(known) >= _LEAST_STEMS and is_often


def _take(form: str | None, vocabulary: Vocabulary, changes: dict[int, str]) -> bool:
    """Tell whether the values are out of the usual form, and nearly all come into it."""
    if not form:
        return False
    fits = compiled(form).fullmatch
    taken = [at for at, new in changes.items() if fits(new) and not fits(vocabulary.texts[at])]
    return len(taken) >= 0.9 * len(changes) and not vocabulary.is_systematic(changes)


def _towards(vocabulary: Vocabulary, form: str) -> Iterator[Rewrite]:
    yield Rewrite("case", ".*", "upper({})", str.upper)
    yield Rewrite("case", ".*", "lower({})", str.lower)
    separators = [by for by in "-_ /." if by in re.sub(r"\[.-.\]", "", form)]
    for by in [*separators, *[""] * ("[0-9]" in form)]:
        yield (plain := _replacing("separators", ".*", "[-_ /.]+" if by else "[-_ ]+", by))
        yield plain._replace(
            call=f"upper({plain.call})", apply=lambda text, it=plain: it.apply(text.upper())
        )
    if re.fullmatch(r"\[0-9\]\{\d+\}", form) and len(vocabulary.matching("0[0-9]+")) > 1:
        yield from (_replacing("zeros", "[0-9]+", "^", zeros) for zeros in ("0", "00"))
    if not re.search("A-Z|Lu", form):
        yield _replacing("digits", ".*", "O", "0")


def _odd(vocabulary: Vocabulary, pattern: str, form: str) -> list[int]:
    return np.setdiff1d(vocabulary.matching(pattern), vocabulary.matching(form)).tolist()


def _into_form(vocabulary: Vocabulary, form: str) -> Iterator[Repair]:
    fits, read, pattern = compiled(form).fullmatch, vocabulary.read, value_in_rule(form)
    is_key = vocabulary.repeat_rate() < _LEAST_REPEATS
    for rewrite in _towards(vocabulary, form):
        made = {
            at: rewrite.apply(vocabulary.texts[at])
            for at in _odd(vocabulary, rewrite.pattern, form)
        }
        changes = {at: new for at, new in made.items() if new and fits(new)}
        # One name with a hyphen more may just be called so.
        are_enough = len(changes) >= (_LEAST_STEMS if rewrite.name == "separators" else 1)
        if are_enough and (
            _are_attested(vocabulary, changes) or (is_key and not vocabulary.is_systematic(changes))
        ):
            where = [
                f"not {read} =~ {pattern}",
                f"{rewrite.call.replace('{}', read, 1)} =~ {pattern}",
            ]
            yield _repair(vocabulary, rewrite, changes, where)


def _out_of_form(vocabulary: Vocabulary, form: str) -> Iterator[Repair]:
    odd = _odd(vocabulary, "(?s).*", form)
    if odd and vocabulary.share(odd) < _MOST_ODD and "[0-9]" in form:
        what = f"in another form, {example(vocabulary.texts[odd[0]], None)}"
        then = f"{vocabulary.read} =~ {value_in_rule(form)}"
        rule = vocabulary.repair("form", [], then, dict.fromkeys(odd), what).rule
        rule.form = form
        yield Repair(rule, {})  # these values stay open, for their spelling


def _repair(
    vocabulary: Vocabulary,
    rewrite: Rewrite,
    changes: dict[int, str],
    where: list[str] | None = None,
) -> Repair:
    read, first = vocabulary.read, max(changes, key=vocabulary.counts.__getitem__)
    where = where or [f"{read} =~ {value_in_rule(rewrite.pattern)}"]
    what = f"in another form, {example(vocabulary.texts[first], changes[first])}"
    then = f"{read} = {rewrite.call.replace('{}', read, 1)}"
    return vocabulary.repair(rewrite.name, where, then, changes, what)
