"""Chooses the shares. Rooms and gateways overlap, so each group of rules has shares of its own."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import Array
from ...storage.errors import printable
from ..advice.wording import listed
from ..rules.routes import AnyLabel, steps_of
from ..rules.syntax import Link, Rule, Table
from .needs import Key, Pattern, Reads, Unit
from .outline import Outline, Pairs
from .reach import flooded, reach

_SLACK = 1.2  # shares that are so much larger than the best are good enough
_NEARLY_ALL = 0.8


class Group(NamedTuple):
    units: list[Unit]
    owners: Array  # the number of each vertex's share
    is_whole: bool  # some share reaches nearly all that the rules read, and that is much

    @property
    def rules(self) -> list[Rule]:
        return [rule for unit in self.units for rule in unit.rules]

    def held(self, outline: Outline, own: Array) -> Array:
        held = np.zeros(outline.size, np.bool_)
        for reads in {unit.reads for unit in self.units}:
            held |= reach(outline, reads, own)
        return held

    def why_whole(self) -> str:
        causes = dict[str, list[str]]()
        for rules, reads in self.units:
            is_joined = all(need.pattern.is_joined for need in reads.needs)
            cause = (
                "one share reaches nearly all" if is_joined else "no edge or key joins the pairs"
            )
            causes.setdefault(cause, []).extend(rule.name for rule in rules)
        clauses = (
            f"{cause} under the rule{'s' * bool(names[1:])} {_all(names)}"
            for cause, names in causes.items()
        )
        return printable(", and ".join(clauses))


def _all(names: list[str]) -> str:
    return listed(sorted(names), most=len(names))


def groups_of(outline: Outline, units: Sequence[Unit], count: int) -> list[Group]:
    """Rules join an earlier group if its shares suit them, since each group is sent by itself."""
    groups, alike = list[Group](), dict[Reads, list[Unit]]()
    for unit in units:
        alike.setdefault(unit.reads, []).append(unit)
    for reads, some in sorted(alike.items(), key=lambda each: -_difficulty(each[0])):
        known = [*{id(group.owners): group.owners for group in groups}.values()]
        owners, is_whole = _best(outline, reads, known, count)
        same = (group for group in groups if group.owners is owners and group.is_whole == is_whole)
        if not (group := next(same, None)):
            groups.append(group := Group([], owners, is_whole))
        group.units.extend(some)
    return groups


def _patterns(reads: Reads) -> list[Pattern]:
    return sorted((p for need in reads.needs for p in need.pattern.nested()), key=repr)


def _difficulty(reads: Reads) -> int:
    """An edge that is followed backwards can lead to many vertices, and so can a key or a look."""
    return sum(
        len(pattern.looks)
        + sum(isinstance(by, Key) or dst == pattern.subject for _, by, dst in pattern.joins)
        + len(pattern.joins)
        - len({join.dst for join in pattern.joins})
        for pattern in _patterns(reads)
    )


def _best(outline: Outline, reads: Reads, known: list[Array], count: int) -> tuple[Array, bool]:
    """Return a group's `owners` and `is_whole`."""
    weights, patterns = outline.weights, [need.pattern for need in reads.needs]
    labels = {dict(pattern.labels)[pattern.subject] for pattern in patterns}
    subjects = functools.reduce(np.logical_or, map(outline.labelled, labels))

    def size(own: Array) -> int:
        return int(weights.sum(where=reach(outline, reads, own)))

    # Depth first keeps the branches of a tree together, and breadth first the regions of a mesh.
    tries = itertools.product((True, False), _ties_to_try(outline, reads))
    new = (_owners(outline, ties, is_deep, weights * subjects, count) for is_deep, ties in tries)
    total, best, largest = size(subjects), None, 0
    for owners in itertools.chain(known, new):
        found = max(size(owners == share) for share in range(count))
        if best is None or found * (_SLACK if any(best is each for each in known) else 1) < largest:
            best, largest = owners, found
        if largest <= _SLACK * total / count:
            break
    return best, largest >= _NEARLY_ALL * total and largest > weights.sum() / count


Tie = str | Key | Table  # a label of edges, equal values, or neighbours


def _ties_to_try(outline: Outline, reads: Reads) -> list[list[Tie]]:
    """A hub, such as a model, ties everything together. So try each tie alone too, and none."""
    ties = dict[Tie, None]()
    for pattern in _patterns(reads):
        for way in (*(join.by for join in pattern.joins), *(look for _, look in pattern.looks)):
            if isinstance(way, Key | Table):
                ties[way] = None
            elif not isinstance(way, Pattern):
                steps = steps_of(way.route if isinstance(way, Link) else way)
                ties |= {name: None for name in outline.edges if {name, AnyLabel()} & {*steps}}
    edges: list[Tie] = [tie for tie in ties if not isinstance(tie, Key)]
    choices = [edges, [*ties], *([tie] for tie in ties), []]
    return [choice for place, choice in enumerate(choices) if choice not in choices[:place]]


def _owners(
    outline: Outline, ties: Sequence[Tie], is_deep: bool, weights: Array, count: int
) -> Array:
    """Line up the vertices so that those which are tied lie together, and cut the line evenly."""
    pairs, size = list[Pairs](), outline.size
    for tie in ties:
        if isinstance(tie, Key):
            *sides, values = outline.keys[tie]
            pairs += [
                (vertices, numbers + size)
                for vertices, numbers in sides[: 1 + (tie.own != tie.other)]
            ]
            size += values
        else:
            pairs.append(outline.neighbours[tie] if isinstance(tie, Table) else outline.edges[tie])
    pairs += [(second, first) for first, second in pairs]
    order, parts = flooded(pairs, np.flatnonzero(outline.weights), size, is_deep=is_deep)
    order = order[order < outline.size]
    before = np.append(0, np.cumsum(weights[order]))
    starts = np.flatnonzero(np.diff(parts[order], prepend=0, append=-1))
    owners, fair = np.zeros(outline.size, np.min_scalar_type(count)), before[-1] / count
    for share in range(1, count):
        # Both sides of a cut through a connected part may reach all of it.
        nearest = starts[np.argmin(np.abs(before[starts] - share * fair))]
        is_near = abs(before[nearest] - share * fair) <= fair / 4
        owners[order[nearest if is_near else np.searchsorted(before, share * fair) :]] = share
    return owners
