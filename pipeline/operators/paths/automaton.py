"""A route as the automaton of kernels/operators/walks.py, by Glushkov's construction."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import Array
from ....kernels.operators.walks import ANY_LABEL, SOURCE, Path
from ....storage.memory.values import Texts
from ...rules.routes import AnyLabel, Chain, Choice, Repeat, Route


class Automaton(NamedTuple):
    moves: Array
    first_moves: Array
    accepts: Array


def automaton_of(route: Route, outward: bool, texts: Texts) -> Automaton:
    builder = _Builder(outward, texts)
    ends = builder.ends(route, {0})
    # States that accept alike and have the same moves are one. State 0 keeps its number.
    same = list(range(len(builder.moves)))
    while True:
        moves = [frozenset((label, same[to]) for label, to in each) for each in builder.moves]
        kinds: dict[tuple[bool, frozenset[tuple[int, int]]], int] = {}
        merged = [kinds.setdefault((n in ends, each), len(kinds)) for n, each in enumerate(moves)]
        if merged == same:
            break
        same = merged
    rows = [(state, *move) for (_, each), state in kinds.items() for move in sorted(each)]
    table = np.array(rows, np.int64).reshape(-1, 3)
    firsts = np.searchsorted(table[:, SOURCE], np.arange(len(kinds) + 1))
    return Automaton(table, firsts, np.array([accepts for accepts, _ in kinds], np.bool_))


def covers_of(path: Path) -> Array:
    """For each state, give a bit for every state from which the path can end wherever it can.

    So a vertex that `*1..32` has reached in two steps need not be visited again after three.
    """
    states = range(len(path.accepts))
    moves = [path.moves[path.moves[:, SOURCE] == state, 1:].tolist() for state in states]
    covers = [{other for other in states if path.accepts[other] >= path.accepts[s]} for s in states]

    def follows(other: int, state: int) -> bool:
        return all(
            any(step in (label, ANY_LABEL) and to in covers[target] for step, to in moves[other])
            for label, target in moves[state]
        )

    while (fewer := [{o for o in covers[s] if follows(o, s)} for s in states]) != covers:
        covers = fewer
    return np.array([sum(1 << other for other in each) for each in covers], np.int64)


class _Builder:
    """Each step of the route is a state, which is entered by an edge with that step's label."""

    def __init__(self, outward: bool, texts: Texts) -> None:
        self._outward, self._texts = outward, texts
        self.moves: list[set[tuple[int, int]]] = [set()]  # by state: (label, state)

    def ends(self, route: Route, starts: set[int]) -> set[int]:
        """Add the states on a route from any of `starts`, and return those in which it can end."""
        match route:
            case Chain(parts):
                for part in parts if self._outward else parts[::-1]:
                    starts = self.ends(part, starts)
                return starts
            case Choice(parts):
                return {end for part in parts for end in self.ends(part, starts)}
            case Repeat(part, least, most):
                found = set[int]()
                for times in range(most or least or 1):
                    found |= starts if times >= least else set()
                    first, starts_before = len(self.moves), min(starts)
                    starts = self.ends(part, starts)
                    if most is None and times + 1 >= least:  # its last round can follow itself
                        again = {move for move in self.moves[starts_before] if move[1] >= first}
                        for end in (end for end in starts if end >= first):
                            self.moves[end] |= again
                return found | starts
            case _:
                label = ANY_LABEL if isinstance(route, AnyLabel) else self._texts[route]
                for start in starts:
                    self.moves[start].add((label, len(self.moves)))
                self.moves.append(set())
                return {len(self.moves) - 1}
