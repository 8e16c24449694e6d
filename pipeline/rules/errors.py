"""Errors in rule files: the place, the cause and a likely mend."""

import re
import unicodedata
from collections.abc import Set

from ...storage.errors import InputError, did_you_mean, printable
from .functions import FUNCTIONS, OfSeries

_SHOWN_COLUMNS = 70  # on each side of the caret

_KEYWORDS = {
    name: name.strip("_").lower()
    for name in (
        "_RULE", "_MATCH", "_WHERE", "_AND", "_THEN", "_FIX", "BETWEEN", "_IS", "_NULL", "NOT",
        "NONE", "CERTAIN", "MOSTLY", "SOME", "_MOST", "_ROUNDS", "CHEAPEST",
    )
}  # fmt: skip
_TOKENS = {
    "NAME": "a name", "NUMBER": "a number", "TEXT": "'text'", "COMPARISON": "a comparison",
    "LPAR": "`(`", "RPAR": "`)`", "LSQB": "`[`", "RSQB": "`]`", "COLON": "`:`", "COMMA": "`,`",
    "DOT": "`.`", "DOTS": "`..`", "MINUS": "`-`", "MORETHAN": "`>`", "LESSTHAN": "`<`",
    **{name: f"`{word}`" for name, word in _KEYWORDS.items()},
}  # fmt: skip

_OF_SERIES = "|".join(name for name, each in FUNCTIONS.items() if isinstance(each, OfSeries))
_EDGE = "write an edge as -[:label]-> or <-[:label]-"
_DURATION = "write a duration as 30s, 5m, 2h or 7d"
# What comes just before the caret, what comes at it, and the mend.
_SLIPS = [
    (r"=", r"=", "compare with a single ="),
    (r"", r"#|--\s|/\*", "a comment starts with //"),
    (r"", r"&&", "join conditions with `and`"),
    (r"", r"or\b|\|\|", "there is no `or`: write one rule for each case"),
    (r"", r";", "leave out the semicolon"),
    (r"\A", r"[{\[]", "this looks like data: the rule file comes first"),
    (r"\.\w+-\w+", r"", "put a name with other characters in backticks"),
    (r"", r"\{", "put conditions in `where`, as in: where x.kind = 'temp'"),
    (r"", r"[‘’“”]", "use straight quotes, as in 'text'"),  # noqa: RUF001
    (r"", r"'[^'\n]*$|\"[^\"\n]*$", "close the quote on the same line"),
    (r"", r"`", "close the backtick on the same line"),
    (r"[=>]\s*null", r"", "test for a missing value with `is null` or `is not null`"),
    (r"\bnot", r"", "turn the comparison round instead: != for =, >= for <"),
    (r"\d", r",\d", "write decimals with a point"),
    (r"(?:rule\s+|:)\w+", r"-\w|\.\w", "put a name with other characters in backticks"),
    (r"[.:]|rule\s+", r"\d", "put a name that starts with a digit in backticks"),
    (r"at\s+most\s+\d+", r"best\b", "`best` comes before `at most`"),
    (r"", r"around\s+\w+\s+(?:then|where)\b", "`around` comes straight after the pattern"),
    (r"", r"for\s+\d", "`for` comes after the predicate of `then`, and before `fix`"),
    (r"\bwithin\s+-?[\w.]+", r"\]", "a window has two ends, as in: within 0..2h"),
    (r"", r"\d*[hdm]\d+[hms]\b", "a duration has one unit: write 1h30m as 90m"),
    (r"\w\s*\|", r":", "only the first label has a colon, as in -[:in|on]->"),
    (r"\bexists\s*\(\s*\(\w+", r"[):]", "leave out `exists`: an edge is a predicate as it is"),
    (rf"\b(?:{_OF_SERIES})\s*\(\s*\w+", r"\)", "name the attribute, as in (x.value)"),
    (r"\[:[^\]]*", r"[*|/]", "bracket the parts of a path, as in -[:(a/b)|(c*1..2)]->"),
    (r"\bfor|\d", r"\d|(?:ms|secs?|mins?|[smhdw]|seconds?|minutes?|hours?|days?)\b", _DURATION),
    (r"\)\s*<?-(?:\[\w*|\[:\w+\]-?)?", r"", _EDGE),
    (r"\(\w*:\w+", r":", "a vertex has at most one label"),
]


class Misread(Exception):
    """A fault at an offset into the text being read."""

    def __init__(self, at: int, cause: str, mend: str | None = None) -> None:
        self.at, self.cause, self.mend = at, cause, mend

    def located(self, source: str, text: str) -> InputError:
        start = text.rfind("\n", 0, self.at) + 1
        before = text[start : self.at]
        after = text[self.at :].partition("\n")[0]
        place = f"{source}:{text.count(chr(10), 0, start) + 1}:{len(before) + 1}"
        before, after = (
            printable(part.replace("\t", " "))
            for part in (before[-_SHOWN_COLUMNS:], after[:_SHOWN_COLUMNS])
        )
        indent = sum(map(_width, before))
        lines = [printable(f"{place}: {self.cause}"), f"  {before}{after}", f"  {' ' * indent}^"]
        if self.mend:
            lines.append(printable(f"hint: {self.mend}"))
        return InputError("\n".join(lines))


def _width(character: str) -> int:
    if unicodedata.combining(character):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def unexpected(text: str, at: int, accepted: Set[str]) -> Misread:
    """Explain a syntax error, given the tokens that the parser would have accepted."""
    before, after = text[max(0, at - 200) : at], text[at : at + 2000]
    word = re.match(r"\w{1,40}|\S|", after)
    found = word[0] if word else ""
    options = [shown for name, shown in _TOKENS.items() if name in accepted]
    if accepted == {"DURATION"}:
        options = ["a duration"]
    if "PLUS" in accepted:
        options = ["an operator", *(option for option in options if option != "`-`")]
    expected = " or ".join(filter(None, [", ".join(options[:-1]), *options[-1:]]))
    cause = f"expected {expected}, found " + (f"`{found}`" if found else "the end of the file")
    return Misread(at, cause, _mend(before, after, found, accepted))


def _mend(before: str, after: str, found: str, accepted: Set[str]) -> str:
    for behind, ahead, mend in _SLIPS:
        behind = rf"(?:{behind})\s*\Z"
        if re.search(behind, before, re.I) and re.match(ahead, after, re.I | re.M):
            return mend
    if nearest := did_you_mean(found, (_KEYWORDS[name] for name in accepted & _KEYWORDS.keys())):
        return f"did you mean `{nearest}`?"
    if "DOT" in accepted and (name := re.search(r"(\w+)\s*\Z", before)):
        if found[:1].isalpha() and (word := did_you_mean(name[1], ("mostly", "some"))):
            return f"did you mean `{word}`?"
        return f"write an attribute as variable.{name[1]}, and text as '{name[1]}'"
    if found.lower() == "and" and "_FIX" in accepted:
        return "`then` takes one predicate: write one rule for each"
    if found == "," and "_AND" in accepted:
        return "join conditions with `and`"
    if "RPAR" in accepted:
        return "is a `)` missing?"
    return "a rule reads: rule NAME match (a:Label)-[:edge]->(b) where a.x = 1 then a.y = b.y"
