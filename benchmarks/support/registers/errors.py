"""The ways in which the cells of a register go wrong."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from datetime import datetime
from random import Random

from .making import Edits, Kind, Spot

_KEYS = "qwertyuiop", "asdfghjkl", "zxcvbnm"
_LOOKALIKES = {"0": "O", "O": "0", "1": "l", "I": "1", "l": "1", "5": "S", "S": "5", "8": "B"}


def of_text(name: str, change: Callable[[Random, str], str | None]) -> Kind:
    """Make a kind that reads only its cell, and never befalls an empty one."""
    return Kind(name, lambda spot: change(spot.random, spot.text) if spot.text else None)


def rewritten(name: str, pattern: str, *replacements: str) -> Kind:
    return of_text(name, lambda r, text: re.sub(pattern, r.choice(replacements), text, count=1))


def respelt(name: str, spellings: Mapping[str, str]) -> Kind:
    """Make a kind whose wrong spellings recur. A `|` parts those of one value."""
    return of_text(name, lambda r, text: r.choice(spellings.get(text, text).split("|")))


def stuck(*forms: str) -> Kind:
    return of_text("unit or sign on a number", lambda r, text: r.choice(forms).format(text))


def suffix(*suffixes: str) -> Kind:
    return of_text("stray suffix", lambda r, text: text + r.choice(suffixes))


def spelling(spellings: Mapping[str, str]) -> Kind:
    return respelt("other spelling of a category", spellings)


def abbreviated(spellings: Mapping[str, str]) -> Kind:
    return respelt("abbreviation or synonym", spellings)


def placeholder(*words: str) -> Kind:
    return Kind("placeholder in a blank", lambda s: None if s.text else s.random.choice(words))


def masked(*words: str) -> Kind:
    return of_text("placeholder over a known value", lambda r, _: r.choice(words))


def dummy(*values: str) -> Kind:
    return Kind("dummy number or date", lambda s: None if s.text else s.random.choice(values))


def contradicts(column: str, when: Callable[[str], bool], wrong: str) -> Kind:
    return Kind("breaks a condition", lambda s: wrong if s.text and when(s.row[column]) else None)


def scaled(factor: float, decimal: str = ".") -> Kind:
    def change(_: Random, text: str) -> str:
        number = float(text.replace(decimal, ".")) * factor
        return f"{number:.2f}".rstrip("0").rstrip(".").replace(".", decimal)

    return of_text("number in another unit", change)


def redated(usual: str, *others: str) -> Kind:
    def change(random: Random, text: str) -> str:
        return datetime.strptime(text, usual).strftime(random.choice(others))

    return of_text("date in another form", change)


def day_count(usual: str) -> Kind:
    def change(_: Random, text: str) -> str:
        return str((datetime.strptime(text, usual) - datetime(1899, 12, 30)).days)

    return of_text("date as a count of days", change)


def swapped_with(other: str) -> Kind:
    def change(spot: Spot) -> Edits | None:
        edits = {(spot.at, spot.column): spot.row[other], (spot.at, other): spot.text}
        return edits if all(edits.values()) else None

    return Kind("two columns swapped", change)


def joined_with(other: str) -> Kind:
    def change(spot: Spot) -> str | None:
        return f"{spot.text} {spot.row[other]}" if spot.text and spot.row[other] else None

    return Kind("two fields in one cell", change)


def in_a_batch(kind: Kind) -> Kind:
    """Make a kind befall rows that follow each other, as after one import."""

    def change(spot: Spot) -> Edits:
        rows = range(spot.at, min(spot.at + spot.random.randint(4, 12), len(spot.rows)))
        texts = {at: kind.change(spot._replace(random=Random(spot.at), at=at)) for at in rows}
        return {(at, spot.column): text for at, text in texts.items() if isinstance(text, str)}

    return Kind(f"{kind.name}, in a batch", change)


def _typo(random: Random, text: str) -> str | None:
    places = [at for at in range(1, len(text) - 1) if text[at].isalpha()]
    if len(places) < 3:
        return None
    at = random.choice(places)
    before, letter, after = text[:at], text[at], text[at + 1 :]
    keys = next((keys for keys in _KEYS if letter.lower() in keys), "ae")
    key = keys[abs(keys.find(letter.lower()) - 1) % len(keys)]
    return random.choice(
        [
            before + after,
            before + 2 * letter + after,
            before + after[0] + letter + after[1:],
            before + (key.upper() if letter.isupper() else key) + after,
        ]
    )


def _lookalike(random: Random, text: str) -> str | None:
    places = [at for at, character in enumerate(text) if character in _LOOKALIKES]
    if not places:
        return None
    at = random.choice(places)
    return text[:at] + _LOOKALIKES[text[at]] + text[at + 1 :]


def _transposed(random: Random, text: str) -> str | None:
    # A zero that came first would turn a whole column of numbers into text.
    places = [found.start() for found in re.finditer(r"(?=\d[1-9])|(?<=\d)(?=\d0)", text)]
    if not places:
        return None
    at = random.choice(places)
    return text[:at] + text[at + 1] + text[at] + text[at + 2 :]


def _unaccented(_: Random, text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


def _of_another_row(spot: Spot) -> str | None:
    return spot.text and (spot.random.choice(spot.rows)[spot.column] or None)


def _dragged(spot: Spot) -> Edits:
    rows = range(spot.at + 1, min(spot.at + spot.random.randint(2, 6), len(spot.rows)))
    return {(at, spot.column): spot.text for at in rows if spot.text}


def _counted_up(spot: Spot) -> Edits | None:
    found = re.fullmatch(r"(.*?)(\d+)", spot.text)
    if not found:
        return None
    return {
        (at, column): f"{found[1]}{int(found[2]) + at - spot.at:0{len(found[2])}}"
        for at, column in _dragged(spot)
    }


CASE = of_text("case", lambda r, text: r.choice([text.lower(), text.upper(), text.title()]))
PADDED = of_text("padding", lambda r, text: r.choice([f" {text}", f"{text} ", text.ljust(30)]))
INNER_SPACE = rewritten("padding within", " ", "  ", "\N{NO-BREAK SPACE}")
QUOTED = of_text("doubled quotes", lambda r, text: r.choice(['"{}"', '""{}""']).format(text))
WRONG_VALUE = Kind("another row's value", _of_another_row)
TYPO = of_text("typing slip", _typo)
LOOKALIKE = of_text("letter for a digit, or the reverse", _lookalike)
TRANSPOSED = of_text("digits transposed", _transposed)
EMPTIED = of_text("value lost", lambda _, __: "")
CUT_OFF = rewritten("cut off", r"^(.{9}\S).{2,}", r"\1")
SEPARATOR = rewritten("other separator in a code", r"(?<=\w)[-_ ](?=\w)", "", " ", "_", "-")
NO_LEADING_ZERO = rewritten("leading zero lost", r"^0+(?=\d)", "")
NO_POINT = rewritten("decimal mark lost", r"(?<=[1-9])[.,](?=\d)", "")
NO_MINUS = rewritten("minus sign lost", "^-", "")
MOJIBAKE = of_text("wrong encoding", lambda _, text: text.encode().decode("cp1252", "replace"))
UNACCENTED = of_text("accents lost", _unaccented)
DRAGGED = Kind("filled down too far", _dragged)
COUNTED_UP = Kind("counted up by a spreadsheet", _counted_up)
