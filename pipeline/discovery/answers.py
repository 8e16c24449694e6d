"""Questions to the user, and the file that keeps each answer for later searches."""

import csv
import io
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, cast, get_args

from ...storage.errors import InputError, printable
from ...storage.files import read_text

Answer = Literal["yes", "no", "skip"]

_LONGEST_FILE = 1 << 24
# A spreadsheet takes a cell that starts so for a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"['\s]*[-=+@\t\r]")


class Topic(NamedTuple):
    """What a question is about. Each kind of question fills the fields that it needs."""

    kind: str
    vertex: str
    attribute: str = ""
    value: str = ""
    other: str = ""  # the vertex or the value that is put forward


class Question(NamedTuple):
    topic: Topic
    words: str  # to which "yes" or "no" is the answer
    table: Sequence[Sequence[str]]  # what the user judges by; the first row has the headings


# Gives None when the user wants no more questions.
Ask = Callable[[Question], Answer | None]

_HEADER = [*Topic._fields, "answer"]


def file_beside(rules: Path) -> Path:
    return rules.with_name(f"{rules.stem}.answers.csv")


class Answers:
    """With no `path` nothing is kept, and with no `ask` nothing is asked."""

    def __init__(self, path: Path | None = None, ask: Ask | None = None) -> None:
        self.path, self._ask, self._delimiter = path, ask, ","
        self._given = self._read(path) if path and path.exists() else {}
        self.earlier, self.new = len(self._given), 0

    @property
    def may_ask(self) -> bool:
        return self._ask is not None

    def __contains__(self, topic: Topic) -> bool:
        return topic in self._given

    def of_kind(self, kind: str) -> dict[Topic, bool]:
        """Return whether each answer was yes. Those that were skipped are left out."""
        given = self._given.items()
        return {t: answer == "yes" for t, answer in given if t.kind == kind and answer != "skip"}

    def to(self, question: Question) -> bool | None:
        """Ask, unless that has been done before. None is a skip, or the end of the questions."""
        if self._ask and question.topic not in self._given:
            if answer := self._ask(question):
                self._keep(question.topic, answer)
            else:
                self._ask = None
        return {"yes": True, "no": False}.get(self._given.get(question.topic, "skip"))

    def _keep(self, topic: Topic, answer: Answer) -> None:
        self._given[topic], self.new = answer, self.new + 1
        if not self.path:
            return
        text = io.StringIO()
        rows = csv.writer(text, delimiter=self._delimiter)
        try:
            with self.path.open("a+b") as file:
                file.seek(max(file.tell() - 1, 0))
                if not (last := file.read(1)):
                    rows.writerow(_HEADER)
                elif last != b"\n":
                    rows.writerow([])
                rows.writerow([*("'" * bool(_FORMULA.match(c)) + c for c in topic), answer])
                file.write(text.getvalue().encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(printable(f"{self.path}: cannot write it: {error.strerror}")) from None

    def _read(self, path: Path) -> dict[Topic, Answer]:
        """Of two rows on one topic, the later counts."""
        text, given = read_text(path, _LONGEST_FILE), dict[Topic, Answer]()
        self._delimiter = ";" if text.startswith("kind;") else ","  # as some spreadsheets save it
        rows = csv.reader(io.StringIO(text), delimiter=self._delimiter)
        try:
            if next(rows, _HEADER) != _HEADER:
                raise csv.Error(f"a file of answers starts with the line {','.join(_HEADER)}")
            for *cells, answer in filter(any, rows):
                if len(cells) != len(Topic._fields):
                    raise csv.Error(f"a row has {len(_HEADER)} cells, not {len(cells) + 1}")
                if (word := answer.strip().lower()) not in get_args(Answer):
                    raise csv.Error(f"an answer is yes, no or skip, not `{answer}`")
                plain = (c.removeprefix("'") if _FORMULA.match(c) else c for c in cells)
                given[Topic(*plain)] = cast(Answer, word)
        except csv.Error as error:
            raise InputError(printable(f"{path}:{rows.line_num}: {error}")) from None
        return given
