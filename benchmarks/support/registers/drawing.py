"""Random values for the styles."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from random import Random
from typing import TypeVar

T = TypeVar("T")

EXPORTED = date(2025, 6, 30)


def pick(random: Random, weights: Mapping[T, float]) -> T:
    return random.choices([*weights], [*weights.values()])[0]


def skewed(random: Random, items: Sequence[T]) -> T:
    """Draw by Zipf's law, so that the first items are common and the last are rare."""
    return random.choices(items, [1 / rank for rank in range(1, len(items) + 1)])[0]


def day(random: Random, first: date, last: date = EXPORTED) -> date:
    return first + timedelta(random.randint(0, max((last - first).days, 0)))


def sometimes(random: Random, share: float, text: str) -> str:
    return text if random.random() < share else ""


def table(text: str) -> list[list[str]]:
    """Split a catalogue into its lines, and those at each `|`."""
    return [[cell.strip() for cell in line.split("|")] for line in text.strip().splitlines()]
