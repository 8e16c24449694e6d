"""What two vertices can have in common, and the patterns that say so."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....kernels.jit import Array
from ...rules.routes import Chain, Choice, Repeat, Route
from ...rules.spelling import name_in_rule, route_in_rule, vertex_in_rule
from .paths import Hop, Hops, Walk

if TYPE_CHECKING:
    from ..populations import Population

_MOST_TERMS, _LEAST_JOINED, _COPIED = 24, 5, 0.8
_BEYOND_CHANCE, _MOST_COMPARED = 3, 50_000
_ONE_END, _LARGEST_OVERLAPPING_GROUP = 1.2, 100


class Condition(NamedTuple):
    """That a limb has an end, and that the end passes a test such as `kind = 'cold'`."""

    name: str
    hops: Hops
    test: str = ""


class Term(NamedTuple):
    """An own attribute's value, the end of a path, or the value of an attribute of that end."""

    name: str
    hops: Hops
    keys: Array  # by subject; 0 if it has none, and the commonest if it has several
    attribute: str | None = None  # of the path's end
    condition: Condition | None = None  # on both vertices
    walk: Walk | None = None

    @property
    def key(self) -> str:
        """The key of what lies further along a path starts with that of the path."""
        key = key_of(self.hops, self.attribute) if self.hops else self.name
        return f"if {self.condition} {key!r}" if self.condition else key

    def goes_with(self, other: "Term") -> bool:
        """Whether a rule may ask for both. Two limbs must be plain, and part at the subject."""
        if not (self.walk and other.walk):
            return True
        if any(w.fan_out > _ONE_END or _is_regular(w.hops) for w in (self.walk, other.walk)):
            return False
        is_one_leaf = self.hops == other.hops and None not in (self.attribute, other.attribute)
        return is_one_leaf or self.hops[0][:2] != other.hops[0][:2]


def _is_regular(hops: Hops) -> bool:
    return not all(isinstance(hop.route, str) for hop in hops)


def key_of(hops: Hops, attribute: str | None = None) -> str:
    parts = [f"{_edge(hop)}{hop.label or ''}{''.join(hop.equal)}" for hop in hops]
    return "\n".join(["", *parts, *[f".{attribute}"] * (attribute is not None)])


def shared_end(walk: Walk) -> Term:
    return Term(walk.name, walk.hops, walk.by_subject(walk.pairs.ends), walk=walk)


def path_terms(population: "Population") -> list[Term]:
    """Return one term for each way in which the limbs group the subjects, the simplest first.

    Beyond one edge, a term must have some bearing on an attribute.
    """
    walks = [w for w in population.walks if w.is_narrow and not (w.is_by_value or w.is_to_parts)]
    found, bearings, seen, edges = [], [], set[int](), set()
    for term in (*map(shared_end, walks), *(each for walk in walks for each in _of_leaf(walk))):
        _, first, places = np.unique(term.keys, return_index=True, return_inverse=True)
        # The engine compares each pair of peers whose groups overlap.
        is_large = np.bincount(places)[places[term.keys != 0]].mean() > _LARGEST_OVERLAPPING_GROUP
        if is_large and term.walk and term.walk.fan_out > _ONE_END:
            continue
        mark = hash(np.where(term.keys == 0, -1, first[places]).tobytes())
        edge = term.hops[0][:2]  # the widest limb along it comes first
        is_one_edge = len(term.hops) == 1 and not _is_regular(term.hops) and edge not in edges
        edges.add(edge)
        if mark not in seen:
            seen.add(mark)
            if (bearing := _bearing(population, term)) > _BEYOND_CHANCE or is_one_edge:
                found.append(term)
                bearings.append(bearing)
    best = np.argsort(np.negative(bearings), kind="stable")[:_MOST_TERMS]
    return [found[place] for place in sorted(best)]


def _of_leaf(walk: Walk) -> Iterator[Term]:
    """A value that only a few leaves share could fit them by accident. One that the subjects have
    copies of is a term already."""
    for name, column in walk.columns.items():
        if not column.is_measured and 1 < column.distinct <= column.count - _LEAST_JOINED:
            keys = walk.by_subject(column.keys[walk.places])
            own = (each.keys for each in walk.population.columns.values())
            if not any((each == keys)[keys != 0].mean() > _COPIED for each in own):
                yield Term(f"{walk.name}_{name}", walk.hops, keys, name, walk=walk)


def _bearing(population: "Population", term: Term) -> float:
    """Return by how many standard deviations subjects are more like one of their group than like
    any other, in the attribute that shows it best."""
    mixed = np.random.default_rng(1).permutation(np.flatnonzero(term.keys))
    order = mixed[np.argsort(term.keys[mixed], kind="stable")]
    places, best = np.flatnonzero(np.diff(term.keys[order]) == 0)[:_MOST_COMPARED], 0.0
    for column in population.columns.values():
        values = column.numbers if column.is_measured else column.keys
        own, near, far = values[order[places]], values[order[places + 1]], values[mixed[places]]
        if column.is_measured:
            signs = np.nan_to_num(np.sign(abs(own - far) - abs(own - near)))
        else:
            signs = ((own == near).astype(int) - (own == far))[own != 0]
        best = max(best, signs.sum() / np.sqrt(np.count_nonzero(signs) + 1))
    return best


def joined(left: str | None, right: str | None, terms: tuple[Term, ...]) -> tuple[str, list[str]]:
    """Return the pattern and the conditions under which x and y have these terms in common."""
    shared = [term.hops for term in terms if term.hops and term.attribute is None]
    compared = [(t.hops, t.attribute or t.name) for t in terms if t.attribute or not t.hops]
    conditions = [term.condition for term in terms if term.condition]
    limbs = [*shared, *(hops for hops, _ in compared), *(each.hops for each in conditions)]
    pattern = _Pattern({"x": left, "y": right}, limbs, shared)
    for hops in sorted(shared, key=len):
        pattern.meet(hops)
    for side, hops in itertools.product("xy", limbs or [()]):
        pattern.add(side, hops)
    where = [
        " = ".join(f"{pattern.variable(side, hops)}.{name_in_rule(name)}" for side in "xy")
        for hops, name in compared
    ]
    for each, side in itertools.product(conditions, "xy"):
        where += [f"{pattern.variable(side, each.hops)}.{each.test}"] * bool(each.test)
    return ", ".join(pattern.parts), [*dict.fromkeys(where)]


def star(
    label: str | None, to_y: Hops, condition: Condition | None, end: str = "y"
) -> tuple[str, list[str]]:
    """Return the pattern and the conditions of x's star, in which one limb may end at y."""
    limbs = [to_y] * bool(to_y) + ([condition.hops] if condition else [])
    pattern = _Pattern({"x": label}, limbs, [], {to_y: end} if to_y else None)
    for hops in limbs:
        pattern.add("x", hops)
    if condition and condition.test:
        pattern.where.append(f"{pattern.variable('x', condition.hops)}.{condition.test}")
    return ", ".join(pattern.parts), pattern.where


class _Pattern:
    """Writes limbs. A vertex is known by its star and the hops to it, and named if it must be."""

    def __init__(
        self,
        labels: dict[str, str | None],
        limbs: Sequence[Hops],
        shared: Sequence[Hops],
        names: dict[Hops, str] | None = None,
    ) -> None:
        self._labels, self._shared = labels, shared
        self.parts: list[str] = []
        self.where: list[str] = []
        self._written = set[tuple[str, Hops]]()
        self._names = {("x", hops): name for hops, name in (names or {}).items()}
        self._names |= {(side, ()): side for side in labels}
        named = [*limbs, *(_fork(*two) for two in itertools.combinations(limbs, 2))]
        for hops in limbs:
            named += [hops[: n + k] for n, hop in enumerate(hops) if hop.equal for k in (0, 1)]
        letters = itertools.chain("abcdefgh", (f"v{n}" for n in itertools.count(1)))
        for hops, side in itertools.product(named, labels):
            if self._vertex(side, hops) not in self._names:
                self._names[self._vertex(side, hops)] = next(letters)

    def _vertex(self, side: str, hops: Hops) -> tuple[str, Hops]:
        return "x" if any(hops[: len(each)] == each for each in self._shared) else side, hops

    def variable(self, side: str, hops: Hops) -> str:
        return self._names.get(self._vertex(side, hops), "")

    def _write(self, side: str, hops: Hops) -> str:
        is_new = self._vertex(side, hops) not in self._written
        self._written.add(self._vertex(side, hops))
        label = hops[-1].label if hops else self._labels[side]
        name = self.variable(side, hops)
        return vertex_in_rule(name, label if is_new else None) if name else _unnamed(label)

    def _start(self, side: str, hops: Hops) -> int:
        lengths = range(len(hops) + 1)
        return max((n for n in lengths if self._vertex(side, hops[:n]) in self._written), default=0)

    def add(self, side: str, hops: Hops) -> None:
        if self._vertex(side, hops) in self._written:
            return
        start = self._start(side, hops)
        self.parts.append(self._write(side, hops[:start]))
        for length, hop in enumerate(hops[start:], start + 1):
            if hop.equal:
                ends = self.variable(side, hops[: length - 1]), self.variable(side, hops[:length])
                reads = (f"{v}.{name_in_rule(a)}" for v, a in zip(ends, hop.equal, strict=True))
                self.where.append(" = ".join(reads))
            self.parts[-1] += (", " if hop.equal else _edge(hop)) + self._write(side, hops[:length])

    def meet(self, hops: Hops) -> None:
        """Write x's limb, and y's on from its end."""
        start = self._start("y", hops)
        self.add("x", hops)
        if self._vertex("y", hops[:start])[0] == "y":
            for length in range(len(hops) - 1, start - 1, -1):
                self.parts[-1] += _edge(hops[length], is_back=True)
                self.parts[-1] += self._write("y", hops[:length])


def _unnamed(label: str | None) -> str:
    return f"(:{name_in_rule(label)})" if label else "()"


def _fork(one: Hops, other: Hops) -> Hops:
    pairs = itertools.takewhile(lambda two: two[0] == two[1], zip(one, other, strict=False))
    return tuple(hop for hop, _ in pairs)


def _edge(hop: Hop, *, is_back: bool = False) -> str:
    route = route_in_rule(hop.route if hop.outward else _reversed(hop.route))
    edge = f"-[:{route.removesuffix('1..') if route.endswith('*1..') else route}]-"
    return f"{edge}>" if hop.outward != is_back else f"<{edge}"


def _reversed(route: Route) -> Route:
    match route:
        case Chain(parts):
            return Chain(tuple(map(_reversed, parts[::-1])))
        case Choice(parts):
            return Choice(tuple(map(_reversed, parts)))
        case Repeat(part, least, most):
            return Repeat(_reversed(part), least, most)
        case _:
            return route
