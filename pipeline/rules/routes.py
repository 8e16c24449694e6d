"""Regular paths. A *route* is what stands between an edge's square brackets."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AnyLabel:
    pass


@dataclass(frozen=True)
class Chain:
    parts: tuple["Route", ...]


@dataclass(frozen=True)
class Choice:
    parts: tuple["Route", ...]


@dataclass(frozen=True)
class Repeat:
    part: "Route"
    least: int
    most: int | None  # None if there is no upper bound


Route = str | AnyLabel | Chain | Choice | Repeat


def steps_of(route: Route) -> list[str | AnyLabel]:
    match route:
        case Chain(parts) | Choice(parts):
            return [step for part in parts for step in steps_of(part)]
        case Repeat(part):
            return steps_of(part)
        case _:
            return [route]


def labels_in(route: Route) -> list[str]:
    return [step for step in steps_of(route) if isinstance(step, str)]


def is_unbounded(route: Route) -> bool:
    match route:
        case Chain(parts) | Choice(parts):
            return any(map(is_unbounded, parts))
        case Repeat(part, _, most):
            return most is None or is_unbounded(part)
        case _:
            return False


def longest(route: Route) -> int:
    """Return the most edges on a path that fits, with each unbounded repeat at its shortest."""
    match route:
        case Chain(parts):
            return sum(map(longest, parts))
        case Choice(parts):
            return max(map(longest, parts))
        case Repeat(part, least, most):
            return (most or least or 1) * longest(part)
        case _:
            return 1
