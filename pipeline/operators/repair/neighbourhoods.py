"""The neighbourhoods of one rule with `around`: each centre with its leaves."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ....kernels.graph.pools import CELL_CHANGED, VERTEX_CHANGED
from ....kernels.graph.timeline import FIXED
from ....storage.memory.graph import Fits
from ...rules.syntax import Apply, Constant, Read, Rule, reads_of
from ...state.announced import Event
from ...state.view import EVERYTHING, SHAPE, Changes, View
from .costs import ONE, REMOVAL
from .stars import Cell, Held, Literal, Star, held

_MOST_WITNESSES = 3


class Neighbourhoods:
    def __init__(self, rule: Rule, view: View) -> None:
        self.rule, self._view = rule, view
        names = {e.dst if e.src == rule.centre else e.src: str(e.label) for e in rule.edges}
        self._relations = {leaf: view.slots[name] for leaf, name in names.items()}
        self._readers = defaultdict[int, set[str]](set)  # by slot: the variables that read it
        for name in names.values():
            self._readers[view.slots[name]].add(rule.subject)
        for read in reads_of(*rule.expressions):
            self._readers[view.slots[read.attribute]].add(read.variable)
        self.reads = frozenset([SHAPE, *self._readers])

    def affected(self, changes: Changes) -> Iterable[int]:
        if changes is EVERYTHING:
            return range(1, self._view.graph.vertex_count + 1)
        records = changes.records
        centres = set(records["vertex"][records["what"] == VERTEX_CHANGED].tolist())
        is_read = (records["what"] == CELL_CHANGED) & np.isin(records["key"], [*self._readers])
        for vertex, slot in records[is_read][["vertex", "key"]].tolist():
            for variable in self._readers[slot]:
                relation = self._relations.get(variable)
                centres.update(
                    self._view.linked(relation, vertex, is_near=False) if relation else [vertex]
                )
        return centres

    def around(
        self, centre: int, layer: int, fits: Fits
    ) -> tuple[Star, dict[Cell, Held], set[Cell]] | None:
        """Return one as it is in a layer, with its values, and those cells that are settled."""
        rule, view = self.rule, self._view
        if not fits(centre, rule.labels[rule.subject]):
            return None
        members = {rule.subject: [centre]}
        for leaf, relation in self._relations.items():
            members[leaf] = [
                v
                for v, since in view.linked(relation, centre, is_near=True).items()
                if since <= layer
            ]
        if not all(members.values()):
            return None
        values, settled = dict[Cell, Held](), set[Cell]()

        def cells(read: object) -> tuple[Cell, ...]:
            if not isinstance(read, Read):
                return ()
            found = {(view.graph.id_of(v), read.attribute): v for v in members[read.variable]}
            for cell, vertex in found.items():
                value, state, _ = view.held(vertex, view.slots[read.attribute], layer)
                values[cell] = held(value)
                settled.update([cell] * (state >= FIXED))
            return tuple(sorted(found))

        def literal(test: Apply) -> Literal:
            left, right = test.arguments
            constant = held(right.value) if isinstance(right, Constant) else None
            return Literal(cells(left), cells(right), constant)

        key = rule.name, view.graph.id_of(centre)
        budget = REMOVAL if rule.budget is None else round(min(rule.budget, 1e9) * ONE)
        return (
            Star(key, tuple(map(literal, rule.where)), literal(rule.then), budget),
            values,
            settled,
        )

    def sides(self, centre: int) -> list[tuple[bool, str, Cell, Held]]:
        """Say of each member that `then` reads whether it has an equal, and its variable."""
        found = self.around(centre, 0, self._view.graph.fitting())
        assert found
        then, values, sides = found[0].then, found[1], []
        both = then.left, then.right
        reads = [read for read in self.rule.then.arguments if isinstance(read, Read)]
        for read, own, others in zip(reads, both, both[::-1], strict=False):
            there = {values[cell] for cell in others} - {None} if others else {then.constant}
            sides += [(values[cell] in there, read.variable, cell, values[cell]) for cell in own]
        return sides

    def grounds(self, centre: int) -> Event:
        """Return the counts and witnesses of a violation."""
        sides, own = self.sides(centre), {self.rule.subject: self._view.graph.id_of(centre)}
        odd = sorted({(cell[0], name) for agrees, name, cell, _ in sides if not agrees})
        shown = [own | {name: id_} for id_, name in odd]
        values = {f"{name}.{c[1]}": v and v[0] for _, name, c, v in sides if name in own}
        agree = sum(agrees for agrees, *_ in sides)
        counts = {"agree": agree, "disagree": len(sides) - agree}
        return counts | {"witnesses": shown[:_MOST_WITNESSES], "values": values}
