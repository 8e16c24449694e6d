"""The rules that the daemon runs. The store keeps their text, in case their files go bad."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from ..pipeline.operators.lateness import DEFAULT_LATENESS_S
from ..pipeline.rules.parser import parse_files, read_rule_files
from ..pipeline.rules.syntax import Function, Rule
from .config import Config


class Rulebook(NamedTuple):
    rules: list[Rule]
    rounds: int
    files: list[tuple[str, str]]  # path and text
    functions: Sequence[Function] = ()
    lateness_s: int = DEFAULT_LATENESS_S

    @classmethod
    def of(
        cls, files: Iterable[tuple[str, str]], rounds: int, functions: Sequence[Function] = ()
    ) -> Self:
        files = [(path, text) for path, text in files]
        return cls(parse_files(files, functions), rounds, files, functions)

    @classmethod
    def read(cls, config: Config) -> Self:
        """Raises InputError."""
        book = cls.of(read_rule_files(config.rules), config.chase.rounds, config.functions)
        return book._replace(lateness_s=config.time.lateness_s)

    @classmethod
    def kept_in(cls, notes: Mapping[str, Any], config: Config) -> Self | None:
        """Code is only ever named by the configuration, and never by a store."""
        if "rules" not in notes:
            return None
        book = cls.of(notes["rules"], notes["rounds"], config.functions)
        return book._replace(lateness_s=config.time.lateness_s)

    @property
    def gist(self) -> tuple[object, ...]:
        """What an engine is made from."""
        return self.rules, self.rounds, self.lateness_s

    @property
    def makes_calls(self) -> bool:
        return any(part.function for rule in self.rules for part in rule.parts)

    def as_notes(self) -> dict[str, Any]:
        return {"rules": [list(file) for file in self.files], "rounds": self.rounds}
