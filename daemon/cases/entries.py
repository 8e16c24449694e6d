"""The values of a TOML file, each of which knows its line. tomllib keeps no places."""

import re
import tomllib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from ...storage.errors import InputError, nearest_hint, printable

Keys = tuple[str | int, ...]

_TOKEN = re.compile(
    r'''"""(?:[^\\]|\\.)*?"{3,5}|"(?:[^"\\]|\\.)*+"'''
    r"""|'''.*?'{3,5}|'[^']*'|#[^\n]*|[][{}=,\n]|(?:[\d-]{10} (?=\d\d:))?[^][{}=,\s"'#]+""",
    re.DOTALL,
)


class Entry(NamedTuple):
    value: Any
    keys: Keys  # the way to it from the top of the file
    source: str
    lines: dict[Keys, int]

    @property
    def line(self) -> int:
        starts = (self.keys[:length] for length in range(len(self.keys), 0, -1))
        return next((self.lines[keys] for keys in starts if keys in self.lines), 1)

    @property
    def name(self) -> str:
        """Its key, or that of the list that it is in."""
        return next((key for key in reversed(self.keys) if isinstance(key, str)), "")

    def error(self, cause: str) -> InputError:
        return InputError(printable(f"{self.source}:{self.line}: {cause}"))

    def table(self, example: str, known: Collection[str] | None = None) -> "dict[str, Entry]":
        if not isinstance(self.value, dict):
            raise self.error(f"`{self.name}` needs a table here, such as {example}")
        found = {key: self._child(key) for key in self.value}
        for key, entry in found.items():
            if known is not None and key not in known:
                hint = nearest_hint(key, known) or f"; the keys here are {', '.join(known)}"
                raise entry.error(f"`{key}` has no meaning here{hint}")
        return found

    def items(self, example: str) -> "list[Entry]":
        if not isinstance(self.value, list):
            raise self.error(f"`{self.name}` must be a list, such as [{example}]")
        return [self._child(place) for place in range(len(self.value))]

    def text(self) -> str:
        if not (isinstance(self.value, str) and self.value):
            raise self.error(f"`{self.name}` must be text in quotes, and not empty")
        return self.value

    def vertex_id(self) -> str:
        return str(self.value) if type(self.value) is int else self.text()

    def edge(self) -> dict[str, str]:
        if not (isinstance(self.value, list) and len(self.value) == 3):
            raise self.error('an edge is a list of three, such as ["s1", "in", "lab"]')
        src, label, dst = self.items("")
        return {"src": src.vertex_id(), "label": label.text(), "dst": dst.vertex_id()}

    def _child(self, key: str | int) -> "Entry":
        return self._replace(value=self.value[key], keys=(*self.keys, key))


def top_entry(text: str, source: str) -> Entry:
    """Raises InputError."""
    try:
        return Entry(tomllib.loads(text), (), source, _Lines(text).found)
    except (ValueError, RecursionError) as error:
        lines = text.rstrip("\n").split("\n")
        place = re.search(r"at line (\d+), column (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        rest = lines[number - 1][int(place[2]) - 1 :] if place else ""
        cause = _cause(str(error), rest)
        raise InputError(printable(f"{source}:{number}: this is not TOML: {cause}")) from None


def _cause(reason: str, rest: str) -> str:
    """`rest` is the line from the place at which tomllib stopped."""
    if not rest[:1].isprintable():
        return f"the line has {rest[0]}, which cannot be seen; type it again"
    if rest.startswith("null"):
        return f"{reason}; TOML has no null, so write nan"
    if reason.startswith("Invalid value") or re.match(r"[smhd]\b", rest):
        return f'{reason}; text needs straight quotes, as in "10m", and booleans are in lower case'
    return reason


class _Lines:
    """Finds the line on which each value begins, in a text that tomllib has accepted."""

    def __init__(self, text: str) -> None:
        self.found: dict[Keys, int] = {}
        self._line, self._tokens = 1, self._scan(text)
        lengths: dict[Keys, int] = {}  # of the lists of tables
        table: Keys = ()
        for token in self._tokens:
            if token != "[":
                self._pair(table, token)
                continue
            is_list = (token := next(self._tokens)) == "["
            *outer, last = self._key(next(self._tokens) if is_list else token, "]")
            table = ()
            for key in outer:
                table = (*table, key)
                table += (lengths[table] - 1,) if table in lengths else ()
            table = (*table, last)
            if is_list:
                next(self._tokens)
                lengths[table] = lengths.get(table, 0) + 1
                table = (*table, lengths[table] - 1)
            self._note(table)

    def _scan(self, text: str) -> Iterator[str]:
        for token in _TOKEN.findall(text):
            if token[0] not in "#\n":
                yield token
            self._line += token.count("\n")

    def _note(self, keys: Keys) -> None:
        for length in range(1, len(keys) + 1):
            self.found.setdefault(keys[:length], self._line)

    def _key(self, first: str, end: str) -> list[str]:
        written = "".join([first, *iter(self._tokens.__next__, end)])
        keys, nested = [], tomllib.loads(f"{written} = 0")
        while nested:
            [(key, nested)] = nested.items()
            keys.append(key)
        return keys

    def _pair(self, table: Keys, first: str) -> None:
        keys = (*table, *self._key(first, "="))
        self._value(keys, next(self._tokens))

    def _value(self, keys: Keys, first: str) -> None:
        self._note(keys)
        if end := {"[": "]", "{": "}"}.get(first):
            starts = (token for token in iter(self._tokens.__next__, end) if token != ",")
            for place, token in enumerate(starts):
                if first == "[":
                    self._value((*keys, place), token)
                else:
                    self._pair(keys, token)
