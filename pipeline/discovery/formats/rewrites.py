"""Rules that rewrite a text: padding, doubled quotes, stray marks, case and separators.

A rewrite is borne out if it gives values that the attribute has anyway, or if it turns codes that
are out of the usual form into that form. Only what can mean nothing is rewritten without that.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyarrow.compute as pc

from ...models.texts import replaced
from ...rules.spelling import value_in_rule
from ...rules.text_patterns import compiled
from .shapes import escaped, usual_form
from .vocabulary import Repair, Vocabulary, example

_LEAST_STEMS, _MOST_MARKS, _LEAST_REPEATS, _MOST_BROKEN, _MOST_ODD = 3, 5, 0.3, 0.5, 0.1
_MARK = r"[-*#~_;:,!?|^=/\\.]"
# A spreadsheet's line break, a code that was a number, and the mark of a copied record.
_EXPORT_TAILS = r"_x000[dD]_|\.0|(?i: \((?:copy|kopie|copie)\)|(?: - |_)(?:copy|kopie|copie))"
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
_SURE = (
    Rewrite("padding", r"(?s)[\s\p{Z}]+[^\s\p{Z}].*|.*[^\s\p{Z}][\s\p{Z}]+", "trim({})", str.strip),
    _replacing("unseen_characters", f".+{_UNSEEN}.*|{_UNSEEN}.+", _UNSEEN, ""),
    # After a digit, two apostrophes are inches, and after `` they close a quotation.
    _replacing("quotes", r"[^'`]*(\pL''[^'`]*)+", "''", "'"),
    _replacing("quotes", r'[^"]+(""[^"]*)+|""[^"]+""[^"]+', '""', '"'),
)
_ENCLOSED = _replacing("quotes", "\"+[^\"]+\"+|'+[^']+'+", "^[\"']+|[\"']+$", "")
_SPACES = _replacing("spaces", r".*(\s\s|[\t\x{a0}]).*", r"[\s\x{a0}]+", " ")


def rewrites(vocabulary: Vocabulary) -> Iterator[Repair]:
    for rewrite in _SURE:
        if changes := _changes(vocabulary, rewrite):
            yield _repair(vocabulary, rewrite, changes)
    form = usual_form(vocabulary)
    marks = [*_stray(vocabulary, f" ?{_MARK}+|{_EXPORT_TAILS}", is_suffix=True)]
    marks += _stray(vocabulary, f"'|{_MARK}+ ?", is_suffix=False)
    for rewrite in _ENCLOSED, _SPACES, *marks:
        changes = _changes(vocabulary, rewrite)
        is_few = 0 < vocabulary.share(changes) < _MOST_BROKEN
        if is_few and (_are_attested(vocabulary, changes) or _take(form, vocabulary, changes)):
            yield _repair(vocabulary, rewrite, changes)
    for rewrite in _stray(vocabulary, _WORD_TAIL, is_suffix=True):
        changes = _changes(vocabulary, rewrite)
        if 0 < vocabulary.share(changes) < _MOST_ODD and _are_attested(vocabulary, changes):
            (rule := _repair(vocabulary, rewrite, changes).rule).fixes = False
            rule.remark += "; it only reports, as the words may be meant"
            yield Repair(rule, {})
    if form:
        yield from _into_form(vocabulary, form)


def _changes(vocabulary: Vocabulary, rewrite: Rewrite) -> dict[int, str]:
    places = vocabulary.matching(rewrite.pattern).tolist()
    made = ((place, rewrite.apply(vocabulary.texts[place])) for place in places)
    return {place: new for place, new in made if new and new != vocabulary.texts[place]}


def _stray(vocabulary: Vocabulary, marks: str, *, is_suffix: bool) -> Iterator[Rewrite]:
    """Marks are stray if several different values have the same ones. A- and A* are grades."""
    whole = r".+?[\pL\pN)]({})" if is_suffix else r"({})[\pL\pN].+"
    texts = vocabulary.arrow.take(vocabulary.matching(whole.format(marks)))
    parts = pc.extract_regex(texts, f"^{whole.format(f'?P<mark>{marks}')}$")  # type: ignore
    found = Counter(parts.field("mark").to_pylist())
    for text, count in found.most_common(_MOST_MARKS):
        if count >= _LEAST_STEMS and (is_suffix or text not in "-."):  # these begin numbers
            name, part = (
                ("suffix", f"{escaped(text)}$") if is_suffix else ("prefix", f"^{escaped(text)}")
            )
            yield _replacing(name, whole.replace("?", "").replace("({})", escaped(text)), part, "")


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


def _into_form(vocabulary: Vocabulary, form: str) -> Iterator[Repair]:
    fits, read = compiled(form).fullmatch, vocabulary.read
    tried = [
        Rewrite("case", ".*", "upper({})", str.upper),
        Rewrite("case", ".*", "lower({})", str.lower),
    ]
    literal = re.sub(r"\[.-.\]", "", form)
    tried += [_replacing("separators", ".*", "[-_ /.]+", by) for by in "-_ /." if by in literal]
    tried += [_replacing("separators", ".*", "[-_ ]+", "")] * ("[0-9]" in form)
    if re.fullmatch(r"\[0-9\]\{\d+\}", form) and len(vocabulary.matching("0[0-9]+")) > 1:
        tried += [_replacing("zeros", "[0-9]+", "^", zeros) for zeros in ("0", "00")]
    if not re.search("A-Z|Lu", form):
        tried += [_replacing("digits", ".*", "O", "0")]
    for rewrite in tried:
        odd = {*vocabulary.matching(rewrite.pattern).tolist()} - {
            *vocabulary.matching(form).tolist()
        }
        made = {at: rewrite.apply(vocabulary.texts[at]) for at in sorted(odd)}
        changes = {at: new for at, new in made.items() if new and fits(new)}
        if changes:
            new, pattern = rewrite.call.replace("{}", read), value_in_rule(form)
            where = [f"not {read} =~ {pattern}", f"{new} =~ {pattern}"]
            repair = _repair(vocabulary, rewrite, changes, where)
            # One name with a hyphen more may just be called so.
            is_key = vocabulary.repeat_rate() < _LEAST_REPEATS
            is_key &= rewrite.name != "separators" or len(changes) >= _LEAST_STEMS
            if _are_attested(vocabulary, changes) or (
                is_key and not vocabulary.is_systematic(changes)
            ):
                yield repair
    odd = {*vocabulary.matching("(?s).*").tolist()} - {*vocabulary.matching(form).tolist()}
    if odd and vocabulary.share(odd) < _MOST_ODD and "[0-9]" in form:
        what = f"in another form, {example(vocabulary.texts[min(odd)], None)}"
        then = f"{read} =~ {value_in_rule(form)}"
        repair = vocabulary.repair("form", [], then, dict.fromkeys(odd), what)
        repair.rule.form = form
        yield Repair(repair.rule, {})  # these values stay open, for their spelling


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
