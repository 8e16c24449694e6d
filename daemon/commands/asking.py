"""Puts discovery's questions to the user. Answers are lines of standard input, typed or piped."""

import sys
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...pipeline.discovery.answers import Answer, Answers, Question, file_beside
from ...storage.errors import printable
from .remarks import say

_LONGEST_CELL = 300
_MEANINGS: dict[str, Answer | None] = {
    "y": "yes", "yes": "yes", "n": "no", "no": "no", "s": "skip", "skip": "skip",
    "q": None, "quit": None, "stop": None,
}  # fmt: skip


def answers_for(rules: Path, *, asks: bool) -> Answers:
    """Read the answers that were given for this rule file before."""
    path = file_beside(rules)
    answers = Answers(path, _Dialogue(path).ask if asks else None)
    if answers.earlier:
        say(f"using {_counted(answers.earlier)} from {path}")
    return answers


def summary_of(answers: Answers) -> str:
    if answers.new:
        return f"Saved {_counted(answers.new)} in {answers.path}, which later runs read again."
    return "There was nothing to ask." if answers.may_ask else ""


def _counted(answers: int) -> str:
    return f"{answers:,} answer{'s' * (answers != 1)}"


class _Dialogue:
    def __init__(self, path: Path) -> None:
        self._path, self._asked = path, 0

    def ask(self, question: Question) -> Answer | None:
        """The end of the input and Ctrl-C end the questions, and the search goes on."""
        try:
            if not self._asked:
                print(printable(f"Each answer is saved at once in {self._path}."))
            self._asked += 1
            print()
            Console(highlight=False).print(_table_of(question))
            return self._answer(printable(f"{self._asked}. {question.words}"))
        except KeyboardInterrupt:
            print()
            return None

    def _answer(self, words: str) -> Answer | None:
        while True:
            print(f"{words} [y]es, [n]o, [s]kip, [q] to stop: ", end="", flush=True)
            line = sys.stdin.buffer.readline(1000) if sys.stdin else b""
            word = line.decode(errors="replace").strip().lower()
            if not (line and sys.stdin.isatty()):
                print(printable(word))
            if not line or word in _MEANINGS:
                return _MEANINGS.get(word)


def _table_of(question: Question) -> Table:
    def shown(cell: str) -> Text:
        return Text(printable(cell[:_LONGEST_CELL]) + "…" * (len(cell) > _LONGEST_CELL))

    table, (headings, *rows) = Table(box=box.SIMPLE_HEAD, show_edge=False), question.table
    for heading in headings:
        table.add_column(shown(heading), overflow="fold")
    for row in rows:
        table.add_row(*map(shown, row))
    return table
