"""A pattern of events, and what it may predict."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...rules.spelling import edge_in_rule, name_in_rule
from ...rules.syntax import Window

VARIABLES = "abcde"
LASTING, NOW = -1, 0


class Edge(NamedTuple):
    src: int
    label: str
    dst: int
    back_s: int  # LASTING, NOW, or how long before the designated event it may be


class Head(NamedTuple):
    label: str
    is_forward: bool  # from the first of the pattern's `ends`


class Pattern(NamedTuple):
    """Its variables are numbers. The first edge is the designated one."""

    edges: tuple[Edge, ...]
    labels: tuple[str, ...]  # of the variables; empty for any
    ends: tuple[int, int]  # between which an event is predicted

    @property
    def shape(self) -> "Pattern":
        """The same for all that differ only in their windows."""
        edges = [edge._replace(back_s=min(edge.back_s, 1)) for edge in self.edges]
        return self._replace(edges=tuple(edges))

    def parts(self) -> Iterator[tuple["Pattern", bool]]:
        """Yield those with an edge fewer, and whether their `ends` are the other way round."""
        for place in range(1, len(self.edges)):
            edges = self.edges[:place] + self.edges[place + 1 :]
            reached = {edges[0].src}
            for edge in edges * len(edges):
                reached |= {edge.src, edge.dst} if {edge.src, edge.dst} & reached else set()
            if reached >= {*self.ends, *(edge.src for edge in edges)}:
                yield pattern_of(edges, dict(enumerate(self.labels)), self.ends)

    def text(self, name: str, head: Head, window_s: int) -> str:
        labels = dict(enumerate(self.labels))

        def vertex(number: int) -> str:
            label = labels.pop(number, "")
            return f"({VARIABLES[number]}{f':{name_in_rule(label)}' if label else ''})"

        def written(edge: Edge) -> str:
            window = None if edge.back_s == LASTING else Window(-edge.back_s, 0, not edge.back_s)
            arrow = edge_in_rule(edge.label, outward=True, window=window)
            return vertex(edge.src) + arrow + vertex(edge.dst)

        match = ", ".join(map(written, self.edges))
        src, dst = self.ends[:: 1 if head.is_forward else -1]
        arrow = edge_in_rule(head.label, outward=True, window=Window(1, window_s))
        return f"rule {name}\nmatch {match}\nthen {vertex(src)}{arrow}{vertex(dst)}"


def pattern_of(
    edges: Sequence[Edge], labels: Mapping[int, str], ends: tuple[int, int]
) -> tuple[Pattern, bool]:
    """Number the variables so that equal patterns are equal. Tell whether `ends` were swapped."""

    def numbered(others: tuple[Edge, ...]) -> tuple[Pattern, bool]:
        ordered = edges[0], *others
        named = dict.fromkeys(end for edge in ordered for end in (edge.src, edge.dst))
        new = {old: number for number, old in enumerate(named)}
        first, second = new[ends[0]], new[ends[1]]
        return Pattern(
            tuple(edge._replace(src=new[edge.src], dst=new[edge.dst]) for edge in ordered),
            tuple(labels[old] for old in named),
            (min(first, second), max(first, second)),
        ), first > second

    return min(map(numbered, itertools.permutations(set(edges[1:]))))
