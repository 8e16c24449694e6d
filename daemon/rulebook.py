"""The rules that the daemon runs. The store keeps their text, in case their files go bad."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, tzinfo
from typing import Any, NamedTuple, Self

from ..pipeline.operators.lateness import DEFAULT_LATENESS_S
from ..pipeline.rules.parser import parse_files, read_rule_files
from ..pipeline.rules.syntax import Function, Rule
from ..storage.messages.timestamps import zone_named
from .config import Config


class Rulebook(NamedTuple):
    rules: list[Rule]
    rounds: int
    files: list[tuple[str, str]]  # path and text
    functions: Sequence[Function] = ()
    lateness_s: int = DEFAULT_LATENESS_S
    zone: tzinfo = UTC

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
        return book.on_clock_of(config)

    @classmethod
    def kept_in(cls, notes: Mapping[str, Any], config: Config) -> Self | None:
        """Code is only ever named by the configuration, and never by a store."""
        if "rules" not in notes:
            return None
        book = cls.of(notes["rules"], notes["rounds"], config.functions)
        return book.on_clock_of(config)

    def on_clock_of(self, config: Config) -> Self:
        return self._replace(lateness_s=config.time.lateness_s, zone=zone_named(config.time.zone))

    @property
    def gist(self) -> tuple[object, ...]:
        """What an engine is made from."""
        return self.rules, self.rounds, self.lateness_s, self.zone

    @property
    def makes_calls(self) -> bool:
        return any(part.function for rule in self.rules for s in rule.scopes for part in s.parts)

    def as_notes(self) -> dict[str, Any]:
        return {"rules": [list(file) for file in self.files], "rounds": self.rounds}
