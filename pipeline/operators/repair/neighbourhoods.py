"""The neighbourhoods of one rule with `around`: each centre with its leaves."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....kernels.graph.links import FAR, NEAR, SINCE
from ....kernels.graph.pools import CELL_CHANGED, VERTEX_CHANGED
from ....kernels.graph.timeline import FIXED
from ....kernels.jit import Array
from ....kernels.values import INTEGER
from ...rules.syntax import Constant, Read, Rule, reads_of
from ...state.announced import Event
from ...state.view import EVERYTHING, SHAPE, Changes, View
from .stars import Held, are_equal, held, plain

_MOST_WITNESSES = 3
_CENTRES_AT_ONCE = 1024


class Side(NamedTuple):
    """What a literal compares on one side. A constant has one value and no vertices."""

    vertices: list[int]
    values: list[Held]
    are_free: list[bool]


class Member(NamedTuple):
    """A vertex that `then` reads, and whether it has an equal on the other side."""

    agrees: bool
    read: Read
    vertex: int
    value: Held


class Neighbourhoods:
    def __init__(self, rule: Rule, view: View) -> None:
        self.rule, self._view = rule, view
        # Two for `then`, and two for each literal of `where`.
        self.operands = [each for test in (rule.then, *rule.where) for each in test.arguments]
        names = {e.dst if e.src == rule.centre else e.src: str(e.label) for e in rule.edges}
        self._relations = {leaf: view.slots[name] for leaf, name in names.items()}
        self._readers = defaultdict[int, set[str]](set)  # by slot: the variables that read it
        for name in names.values():
            self._readers[view.slots[name]].add(rule.subject)
        for read in reads_of(*rule.expressions):
            self._readers[view.slots[read.attribute]].add(read.variable)
        self.reads = frozenset([SHAPE, *self._readers])

    def affected(self, changes: Changes) -> list[int]:
        if changes is EVERYTHING:
            return [*range(1, self._view.graph.vertex_count + 1)]
        what, keys, vertices = (changes.records[field] for field in ("what", "key", "vertex"))
        centres = set(vertices[what == VERTEX_CHANGED].tolist())
        for slot, variables in self._readers.items():
            changed = {*vertices[(what == CELL_CHANGED) & (keys == slot)].tolist()}
            for variable in variables if changed else ():
                if relation := self._relations.get(variable):
                    leaves = np.array([*changed], np.int32)
                    links = self._view.links_at(relation, leaves, are_near=False)
                    centres.update(links[:, NEAR].tolist())
                else:
                    centres |= changed
        return [*centres]

    def around(self, centres: list[int], layer: int) -> Iterator[tuple[int, list[Side]]]:
        """Yield those of some centres that are judged, each with its operands in a layer."""
        fits, label = self._view.graph.fitting(), self.rule.labels[self.rule.subject]
        centres = sorted([centre for centre in centres if fits(centre, label)])
        for start in range(0, len(centres), _CENTRES_AT_ONCE):
            yield from self._around(centres[start : start + _CENTRES_AT_ONCE], layer)

    def _around(self, centres: list[int], layer: int) -> Iterator[tuple[int, list[Side]]]:
        listed = np.array(centres, np.int32)
        # By variable: its vertices for all centres, and where those of each centre begin.
        members = {self.rule.subject: (listed, [*range(len(centres) + 1)])}
        for leaf, relation in self._relations.items():
            links = self._view.links_at(relation, listed, are_near=True)
            links = links[links[:, SINCE] <= layer]
            starts = links[:, NEAR].searchsorted(listed).tolist()
            members[leaf] = links[:, FAR], [*starts, len(links)]
        columns = []
        for operand in self.operands:
            if isinstance(operand, Read):
                vertices, starts = members[operand.variable]
                ids, values, are_free = self._read(operand.attribute, vertices, layer)
                parts = map(slice, starts, starts[1:])
                columns.append([Side(ids[part], values[part], are_free[part]) for part in parts])
            else:
                assert isinstance(operand, Constant)
                columns.append([Side([], [held(operand.value)], [])] * len(centres))
        bare = {n for _, at in members.values() for n in range(len(centres)) if at[n] == at[n + 1]}
        for place, (centre, *sides) in enumerate(zip(centres, *columns, strict=True)):
            if place not in bare:
                yield centre, sides

    def _read(self, attribute: str, vertices: Array, layer: int) -> Side:
        view, slot = self._view, self._view.slots[attribute]
        cells, unpack = view.arrays.cells[slot][vertices], view.graph.texts.unpack
        pairs = zip(cells["kind"].tolist(), cells["bits"].tolist(), strict=True)
        values = [bits if kind == INTEGER else held(unpack(kind, bits)) for kind, bits in pairs]
        side = Side(vertices.tolist(), values, [True] * len(values))
        for place in cells["first"].nonzero()[0].tolist():  # these differ between layers
            value, state, _ = view.held(side.vertices[place], slot, layer)
            side.values[place], side.are_free[place] = held(value), state < FIXED
        return side

    def broken(self, centres: list[int]) -> Iterator[int]:
        """Yield those whose neighbourhood is broken in the reported graph."""
        for centre, sides in self.around(centres, 0):
            values = [{*side.values} for side in sides]
            then, *where = map(are_equal, values[::2], values[1::2])
            if then is False and all(where):
                yield centre

    def members(self, sides: list[Side]) -> Iterator[list[Member]]:
        """Yield those of each side of `then`."""
        for read, own, other in zip(self.operands, sides[:2], sides[1::-1], strict=False):
            there, pairs = {*other.values} - {None}, zip(own.vertices, own.values, strict=False)
            if isinstance(read, Read):
                yield [Member(value in there, read, vertex, value) for vertex, value in pairs]

    def grounds(self, centre: int, sides: list[Side]) -> Event:
        """Return the counts and witnesses of a violation."""
        members = [member for side in self.members(sides) for member in side]
        id_of, subject = self._view.graph.id_of, self.rule.subject
        odd = sorted({(id_of(m.vertex), m.read.variable) for m in members if not m.agrees})
        agree = sum([each.agrees for each in members])
        return {
            "agree": agree,
            "disagree": len(members) - agree,
            "witnesses": [{subject: id_of(centre), v: id_} for id_, v in odd[:_MOST_WITNESSES]],
            "values": {
                f"{subject}.{read.attribute}": plain(value)
                for _, read, _, value in members
                if read.variable == subject
            },
        }
