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
        "_RULE", "_MATCH", "_WHERE", "AND", "OR", "_THEN", "FIX", "BETWEEN", "_IS", "_NULL", "NOT",
        "NONE", "CERTAIN", "MOSTLY", "SOME", "_MOST", "_ROUNDS", "CHEAPEST", "CONTAINS", "STARTS",
        "ENDS", "_WITH", "_OVER", "SEVERITY", "MESSAGE", "CLEAR", "_AFTER",
    )
}  # fmt: skip
_TOKENS = {
    "NAME": "a name", "NUMBER": "a number", "TEXT": "'text'", "COMPARISON": "a comparison",
    "LPAR": "`(`", "RPAR": "`)`", "LSQB": "`[`", "RSQB": "`]`", "COLON": "`:`", "COMMA": "`,`",
    "ROWS": "a row, as in | id | low | high |",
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
    (r"", r"\|\|", "join alternatives with `or`"),
    (r"", r"xor\b", "write (P or Q) and not (P and Q)"),
    (r"[\[,]\s*null", r"", "test for a missing value with `is null`"),
    (r"\bfix\s+null", r"", "to remove a value, write fix x.a = null"),
    (r"\bor\s+(?:'[^']*'|[-\d.]+)", r"", "for one of several values, write x.a in ['a', 'b']"),
    (r"\bcontains\s*\([^()]*\)", r"", "write it between the two texts: x.a contains 'b'"),
    (r"\bcount\s*\(\s*(?:distinct|\w*)", r"[*)\w]", "write count(y over (x)-[:feeds]->(y))"),
    (r"\bthen\s+if", r"", "put the condition in `where`, before `then`"),
    (r"[<>]=?\s*[\w.]+", r"[<>]", "compare two values at a time, as in: x.a > 0 and x.a < 5"),
    (r"\bin\s*\[\s*[-\d]+", r"\.\.", "for a range, write x.a between 1 and 5"),
    (r"\bclear\s+after", r"", _DURATION),
    (r"", r"!~", "write: not x.a =~ 'pattern'"),
    (r"", r"!", "write `not` before a predicate, and != between values"),
    (r"", r"like\b", "write `contains`, `starts with`, `ends with`, or =~ with .* in place of %"),
    (r"", r"matches\b|regexp?\b|~", "write x.a =~ 'pattern', which must match the whole text"),
    (r"", r"(?:starts|ends)_?with\b", "write it as two words, as in: x.a starts with 'AHU'"),
    (r"\bin", r"\(", "a list has square brackets, as in: x.a in [1, 2]"),
    (r"\bin\s*\[", r"\]", "a list needs at least one item"),
    (r"\bis(?:\s+not)?", r"true\b|false\b|'|\d", "compare with = or !=; `is` only takes `null`"),
    (r"\b\d\d?", r":\d\d", "for a time of day, compare hour() with a whole number"),
    (r"\d", r"%", "write 5% of a value as 0.05 * x.a, and a reading in % as a plain number"),
    (r"\bseverity", r"['\"]", "write it without quotes: severity critical"),
    (r"\bmessage", r"[^'\"‘’“”]|$", "put the message in quotes, as in: message 'Change it'"),  # noqa: RUF001
    (
        r"\bexists\s*\(\s*\([^\n]*\)\s*\)",
        r"",
        "leave out `exists`: an edge is a predicate as it is",
    ),
    (r"\bclear", r"\d", "write: clear after 5m"),
    (r"\bover", r"[^(]", "write a path after `over`, as in: sum(y.a over (x)-[:feeds]->(y))"),
    (r"\b(?:hour|weekday|month)", r"[^(.]", "a function has brackets, as in: hour() < 18"),
    (r"", r";", "leave out the semicolon"),
    (r"\A", r"[{\[]", "this looks like data: the rule file comes first"),
    (r"\.\w+-\w+", r"", "put a name with other characters in backticks"),
    (r"", r"\{", "put conditions in `where`, as in: where x.kind = 'temp'"),
    (r"", r"[\u2010-\u2015\u2212]", "write a plain minus, as in -40; this is a dash"),
    (r"", r"[‘’“”]", "use straight quotes, as in 'text'"),  # noqa: RUF001
    (r"", r"'[^'\n]*$|\"[^\"\n]*$", "close the quote on the same line"),
    (r"", r"`", "close the backtick on the same line"),
    (r"[=>]\s*null", r"", "test for a missing value with `is null` or `is not null`"),
    (r"[\w)`']\s+not", r"=", "write != for `not =`"),
    (r"\w\.\w+\s+not", r"", "put `not` before the whole predicate, as in: not x.a contains 'b'"),
    (r"\d", r",\d", "write decimals with a point"),
    (r"(?:rule\s+|:)\w+", r"-\w|\.\w", "put a name with other characters in backticks"),
    (r"[.:]|rule\s+", r"\d", "put a name that starts with a digit in backticks"),
    (r"at\s+most\s+\d+", r"best\b", "`best` comes before `at most`"),
    (r"", r"around\s+\w+\s+(?:then|where)\b", "`around` comes straight after the pattern"),
    (r"", r"for\s+\d", "`for` comes after the predicate of `then`"),
    (r"\bwithin\s+-?[\w.]+", r"\]", "a window has two ends, as in: within 0..2h"),
    (r"", r"\d*[hdm]\d+[hms]\b", "a duration has one unit: write 1h30m as 90m"),
    (r"\w\s*\|", r":", "only the first label has a colon, as in -[:in|on]->"),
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
    if {"_IN", "BETWEEN"} <= accepted:
        options.insert(options.index("`between`"), "`in`")
    if "COMPARISON" in accepted or "PLUS" in accepted:  # a dot there would only fit a table
        options = [option for option in options if option != "`.`"]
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
    is_after_read = "COMPARISON" in accepted or "PLUS" in accepted
    if "DOT" in accepted and not is_after_read and (name := re.search(r"(\w+)\s*\Z", before)):
        if re.search(r"(?i)\bfix\s+\w+\s*\Z", before):
            word = did_you_mean(name[1], ("none", "certain", "cheapest"))
            return f"did you mean `{word}`?" if word else "write `fix none`, or fix x.a = 0"
        if found[:1].isalpha() and (word := did_you_mean(name[1], ("mostly", "some"))):
            return f"did you mean `{word}`?"
        return f"write an attribute as variable.{name[1]}, and text as '{name[1]}'"
    if "COMPARISON" in accepted and re.match(r"(?i)(?:and|or|then|fix|rule|for)$|$", found):
        return "compare the value with something; for a flag, write x.a = true"
    if found == "," and "AND" in accepted:
        return "join conditions with `and`"
    if "RPAR" in accepted:
        return "is a `)` missing?"
    return "a rule reads: rule NAME match (a:Label)-[:edge]->(b) where a.x = 1 then a.y = b.y"
