"""A warning, and how users' text and lists go into one."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from ...storage.memory.values import Value
from ..rules.spelling import expression_in_rule, value_in_rule
from ..rules.syntax import Expression

LONGEST_QUOTE, MOST_LISTED = 120, 3


class Finding(NamedTuple):
    """What is amiss in one rule. Those with one cause become one warning."""

    cause: Hashable  # stays the same while counts and examples change
    text: str  # goes on from "in the rule r, "


class Advice(NamedTuple):
    causes: frozenset[Hashable]
    text: str


def cut(text: str) -> str:
    return text if len(text) <= LONGEST_QUOTE else f"{text[: LONGEST_QUOTE - 3]}..."


def quoted(part: str | Expression) -> str:
    return f"`{cut(part if isinstance(part, str) else expression_in_rule(part))}`"


def literal(value: Value) -> str:
    return cut(value_in_rule(value))


def listed(items: Iterable[str], word: str = "and", most: int = MOST_LISTED, total: int = 0) -> str:
    """`total` is for items that are only the first of so many."""
    shown = [*items]
    more, shown = max(total, len(shown)) - len(shown[:most]), shown[:most]
    *first, last = shown + [f"{more:,} more"] * (more > 0)
    return f"{', '.join(first)} {word} {last}" if first else last


def vertex_with(label: str | None) -> str:
    return quoted(label) if label else "vertex"
