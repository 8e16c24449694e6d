"""The meaning of updates, violations and fixes, computed the slow and obvious way.

It takes parsed rules and updates as dicts, and uses nothing else of the product.
"""

import functools
import math
import operator
import re
import statistics
from collections import defaultdict
from fractions import Fraction

from starclean.pipeline.rules.routes import AnyLabel, Chain, Choice, Repeat
from starclean.pipeline.rules.syntax import EDGE, HOPS, Apply, Constant, Read, changed

NO_VALUE = object()  # what a computation on the wrong kind of value gives
MISSING = Read("\nnothing", "\nnothing")  # stands for a call that has no value


class Graph:
    """Every fact is kept with the latest time at which it was written or deleted."""

    def __init__(self):
        self.facts = {}  # ("vertex" | "label", id), ("attr" | "truth", id, name), ("edge", s, l, d)
        self.times = {}
        self.deletes = []  # (id, trusted, ts)
        self._known = {}  # matches and paths, until the next update

    @staticmethod
    def _covers(vertex, trusted, fact):
        if fact[0] == "edge":
            return vertex in (fact[1], fact[3])
        return fact[1] == vertex and (trusted or fact[0] != "truth")

    def _write(self, fact, value, ts):
        if ts is not None:
            times = [t for v, trusted, t in self.deletes if self._covers(v, trusted, fact)]
            if any(ts < t for t in [*times, self.times.get(fact, ts)]):
                return
            self.times[fact] = ts
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            self.facts.pop(fact, None)
        else:
            self.facts[fact] = value

    def apply(self, message):
        self._known.clear()
        for update in message if isinstance(message, list) else [message]:
            op, ts, trusted = update["op"], update.get("ts"), update.get("trusted", False)
            if op.endswith("edge"):
                edge = ("edge", str(update["src"]), update["label"], str(update["dst"]))
                if op != "move_edge" or self._leave_others(edge, ts):
                    self._write(edge, None if op == "delete_edge" else True, ts)
                continue
            vertex = str(update["id"])
            if op == "vertex":
                self._write(("vertex", vertex), True, ts)
                if "label" in update:
                    self._write(("label", vertex), update["label"], ts)
                for name, value in update.get("attrs", {}).items():
                    self._write(("truth" if trusted else "attr", vertex, name), value, ts)
            else:
                for fact in [fact for fact in self.facts if self._covers(vertex, trusted, fact)]:
                    self._write(fact, None, ts)
                if ts is not None:
                    self.deletes.append((vertex, trusted, ts))

    def _leave_others(self, edge, ts):
        if ts is not None and any(f[:3] == edge[:3] and ts < t for f, t in self.times.items()):
            return False
        for fact in [fact for fact in self.facts if fact[:3] == edge[:3] and fact != edge]:
            self._write(fact, None, ts)
        return True

    def labels(self, vertex):
        label = self.facts.get(("label", vertex))
        return label if isinstance(label, list) else [label]

    def vertices(self):
        return sorted({fact[1] for fact in self.facts if fact[0] in ("vertex", "label", "attr")})

    def cells(self, kind):
        alive = self.vertices()
        return {f[1:]: value for f, value in self.facts.items() if f[0] == kind and f[1] in alive}

    def reported(self):
        return self.cells("truth") | self.cells("attr") | {(v, "id"): v for v in self.vertices()}

    def as_updates(self):
        """The same graph with no history."""
        updates = []
        for vertex in self.vertices():
            label = self.facts.get(("label", vertex))
            for kind in ("attr", "truth"):
                attrs = {name: x for (v, name), x in self.cells(kind).items() if v == vertex}
                update = {"op": "vertex", "id": vertex, "label": label, "attrs": attrs}
                updates.append(update | {"trusted": kind == "truth"})
        edges = [fact[1:] for fact in self.facts if fact[0] == "edge"]
        return updates + [{"op": "edge", "src": s, "label": k, "dst": d} for s, k, d in edges]

    def resolved(self, expression, match, deduced=frozenset()):
        """Put its value in the place of each call that looks beyond the attributes of the match."""

        def value_for(call):
            if call.link and call.operator != HOPS:
                return Apply("=", (Constant(self.is_linked(call, match, deduced)), Constant(True)))
            looks_further = call.link or call.over or call.table or call.operator == "count"
            if not (looks_further or self.is_of_time(call)):
                return call
            value = self.value_of(call, match)
            return MISSING if value is None else Constant(value)

        return changed(expression, value_for)

    def is_of_time(self, call):
        """reference_time.py has a graph that knows time."""
        return call.is_over_time or call.is_of_calendar

    def value_of(self, call, match):
        if call.link:
            return self._hops(call, match)
        if call.table:
            return self._looked_up(call.table, match[call.arguments[0].variable], call.arguments[1])
        cells, [own] = self.reported(), call.arguments
        if not call.over:
            value = cells.get((match[own.variable], own.attribute), NO_VALUE)
            return sum(a == own.attribute and same(v, value) for (_, a), v in cells.items()) or None
        if call.over not in self._known:
            self._known[call.over] = self._match(call.over.as_rule(), frozenset())
        values = {
            each[call.over.variable]: operand(self.resolved(call.over.value, each), each, cells)
            for each in self._known[call.over]
            if each[own.variable] == match[own.variable]
            and all(holds(self.resolved(p, each), each, cells) for p in call.over.where)
        }
        return aggregate(call.operator, [v for v in values.values() if v is not NO_VALUE])

    def _looked_up(self, table, vertex, column):
        cells = self.reported() | {(vertex, "id"): vertex}
        rows = sorted(
            zip(table.selectors, table.column(column.value), strict=True),
            key=lambda row: row[0].attribute != "id",
        )
        for (label, attribute, wanted), value in rows:
            has_value = not attribute or same(cells.get((vertex, attribute), NO_VALUE), wanted)
            if has_value and (not label or label in self.labels(vertex)):
                return value
        return None

    def _hops(self, call, match):
        lengths = self._lengths(call.link.route)
        return min(
            (lengths[pair] for pair in self._pairs(call, match) if pair in lengths), default=None
        )

    def _lengths(self, route):
        """(src, dst) -> the fewest edges on a path between them."""

        def shortest(found):
            return dict(sorted(found, key=lambda each: -each[1]))

        def joined(left, right):
            return [
                ((a, d), m + n)
                for (a, b), m in left.items()
                for (c, d), n in right.items()
                if b == c
            ]

        if isinstance(route, Choice):
            return shortest([each for part in route.parts for each in self._lengths(part).items()])
        found = {(vertex, vertex): 0 for vertex in self.vertices()}
        if isinstance(route, Chain):
            for part in route.parts:
                found = shortest(joined(found, self._lengths(part)))
            return found
        if not isinstance(route, Repeat):
            return dict.fromkeys(self.linked(route), 1)
        once, ends = self._lengths(route.part), []
        for times in range(self._most(route) + 1):
            ends += found.items() if times >= route.least else ()
            found = shortest(joined(found, once))
        return shortest(ends)

    def _most(self, repeat):
        return repeat.most or repeat.least + len(self.vertices())

    def has_lasted(self, rule, subject):
        return True

    def linked(self, route, deduced=frozenset()):
        """All (src, dst) that a path joins."""
        if (route, deduced) not in self._known:
            self._known[route, deduced] = self._linked(route, deduced)
        return self._known[route, deduced]

    def _linked(self, route, deduced):
        alive = self.vertices()
        if isinstance(route, Choice):
            return set().union(*(self.linked(part, deduced) for part in route.parts))
        if isinstance(route, Repeat):
            lengths = range(route.least, self._most(route) + 1)
            return self.linked(Choice(tuple(Chain((route.part,) * n) for n in lengths)), deduced)
        if isinstance(route, Chain):
            if not route.parts:
                return {(vertex, vertex) for vertex in alive}
            before, last = (
                self.linked(p, deduced) for p in (Chain(route.parts[:-1]), route.parts[-1])
            )
            return {(a, d) for a, b in before for c, d in last if b == c}
        edges = {fact[1:] for fact in self.facts if fact[0] == "edge"} | deduced
        return {(s, d) for s, k, d in edges if route in (k, AnyLabel()) and {s, d} <= {*alive}}

    def _pairs(self, call, match):
        link, (near, *far) = call.link, [match[read.variable] for read in call.arguments]
        far = far or [v for v in self.vertices() if link.far_label in (None, *self.labels(v))]
        return [(near, v) if link.outward else (v, near) for v in far]

    def is_linked(self, predicate, match, deduced=frozenset()):
        linked = self.linked(predicate.link.route, deduced)
        return linked.isdisjoint(self._pairs(predicate, match)) != (predicate.operator == EDGE)

    def matches(self, rule, deduced=frozenset()):
        if (id(rule), deduced) not in self._known:
            self._known[id(rule), deduced] = rule, self._match(rule, deduced)
        return self._known[id(rule), deduced][1]

    def _match(self, rule, deduced):
        found = [{}]
        for variable, label in rule.labels.items():
            fitting = [v for v in self.vertices() if label in (None, *self.labels(v))]
            found = [match | {variable: vertex} for match in found for vertex in fitting]
            for edge in [e for e in rule.edges if variable in (e.src, e.dst) and not e.window]:
                found = [
                    match
                    for match in found
                    if not (edge.src in match and edge.dst in match)
                    or (match[edge.src], match[edge.dst]) in self.linked(edge.label, deduced)
                ]
        return found


def is_number(value):
    return type(value) in (int, float)


def same(a, b):
    return a == b and (type(a) is type(b) or (is_number(a) and is_number(b)))


def reads(expression):
    if isinstance(expression, Apply):
        return [read for argument in expression.arguments for read in reads(argument)]
    return [expression] if isinstance(expression, Read) else []


def aggregate(name, values):
    numbers = [v + 0.0 for v in values if is_number(v)]
    if name == "count" or not numbers:
        return len(values) if name == "count" else None
    are_whole = all(type(v) is int and abs(v + 0.0) < 2**53 for v in values if is_number(v))
    if name in ("sum", "avg"):
        total = sum(map(Fraction, numbers))
        if name == "sum" and are_whole and abs(total) < 2**53:
            return int(total)
        return (
            float(total) / (len(numbers) if name == "avg" else 1) if abs(total) < 2**1024 else None
        )
    found = {"min": min, "max": max, "median": statistics.median_low}[name](numbers)
    return int(found) if are_whole else found


def rounded(number, digits):
    if digits != int(digits) or abs(digits := int(digits)) > 18:
        return math.nan
    if isinstance(number, int):
        step = 10 ** max(-digits, 0)
        return (abs(number) + step // 2) // step * step * (1 if number > 0 else -1)
    scale = float(10 ** abs(digits))
    scaled = abs(number) * scale if digits >= 0 else abs(number) / scale
    if scaled >= 2**52:
        return number
    whole = float(math.floor(Fraction(scaled) + Fraction(1, 2)))
    return math.copysign(whole / scale if digits >= 0 else whole * scale, number) + 0.0


def leading_number(text):
    text = text.lstrip()
    for start in (text[:end] for end in range(len(text), 0, -1)):
        if set(start) <= set("+-.eE0123456789") and not re.search(r"\.(?!\d)", start):
            for kind in int, float:
                try:
                    value = kind(start)
                except ValueError:
                    continue
                if kind is float or -(2**63) <= value < 2**63:
                    return value if math.isfinite(value) else NO_VALUE
    return NO_VALUE


def edit_distance(a, b):
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (x != y)))
    return row[-1]


def jaccard(a, b):
    a, b = ({word.lower() for word in re.findall(r"[^\W_]+", text)} for text in (a, b))
    return len(a & b) / len(a | b) if a | b else 0.0


def qgram(a, b):
    def grams(text):
        words = [re.sub(r"[\W_]", "", word) for word in text.lower().split()]
        padded = " " + " ".join(word for word in words if word) + " "
        return set(zip(padded, padded[1:], padded[2:], strict=False))

    return len(grams(a) & grams(b)) / max(len(grams(a) | grams(b)), 1)


ON_NUMBERS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "abs": abs,
    "/": lambda a, b: a / b if b else math.inf,
    "round": rounded, "sqrt": lambda a: math.sqrt(a) + 0.0 if a >= 0 else math.nan,
    "floor": lambda a: type(a)(math.floor(a)), "ceil": lambda a: type(a)(math.ceil(a)),
}  # fmt: skip
ON_TEXTS = {
    "lower": str.lower, "upper": str.upper, "trim": str.strip, "levenshtein": edit_distance,
    "jaccard": jaccard, "qgram": qgram, "number": leading_number,
    "replace": lambda text, pattern, by: re.sub(pattern, lambda _: by, text),
}  # fmt: skip
TEXT_TESTS = {
    "contains": operator.contains, "starts with": str.startswith, "ends with": str.endswith,
    "=~": lambda text, pattern: bool(re.fullmatch(pattern, text, re.DOTALL)),
}  # fmt: skip
ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def are_ordered(values):
    return all(map(is_number, values)) or all(isinstance(value, str) for value in values)


def evaluated(expression, match, cells):
    """A value, NO_VALUE, or None if it is missing."""
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Read):
        return cells.get((match.get(expression.variable), expression.attribute))
    name, values = expression.operator, [evaluated(a, match, cells) for a in expression.arguments]
    present = [value for value in values if value is not None]
    if name == "coalesce":
        return next((value for value in present if value is not NO_VALUE), values[-1])
    if name in ("least", "greatest"):
        return (
            (min if name == "least" else max)(present, default=None)
            if are_ordered(present)
            else NO_VALUE
        )
    if len(present) < len(values):
        return None
    if name == "number" and is_number(values[0]):
        return values[0]
    if name in ON_TEXTS:
        return ON_TEXTS[name](*values) if all(isinstance(v, str) for v in values) else NO_VALUE
    if not all(map(is_number, values)):
        return NO_VALUE
    result = ON_NUMBERS[name](*values)
    fits = -(2**63) <= result < 2**63 if isinstance(result, int) else math.isfinite(result)
    return result if fits else NO_VALUE


def operand(expression, match, cells):
    value = evaluated(expression, match, cells)
    return NO_VALUE if value is None else value


def holds(predicate, match, cells):
    """True, False, or None for unknown."""
    name = predicate.operator
    if name in ("and", "or", "not"):
        found = [holds(each, match, cells) for each in predicate.arguments]
        if name == "not":
            return None if None in found else not found[0]
        deciding = name == "or"
        return deciding if deciding in found else None if None in found else not deciding
    values = [evaluated(argument, match, cells) for argument in predicate.arguments]
    if name in ("is null", "is not null"):
        return (values[0] is None or values[0] is NO_VALUE) == (name == "is null")
    if any(value is None for value in values):
        return None
    if any(value is NO_VALUE for value in values):
        return False
    if name in ("=", "!=", "in"):
        return any(same(values[0], other) for other in values[1:]) == (name != "!=")
    if name in TEXT_TESTS:
        return all(isinstance(value, str) for value in values) and TEXT_TESTS[name](*values)
    if not are_ordered(values):
        return False
    if name == "between":
        return values[1] <= values[0] <= values[2]
    return ORDERS[name](*values)


class Judged:
    """A rule, its matches, and how its `then` is written."""

    def __init__(self, rule, graph, rules=()):
        self._graph, self._rules, self._reported = graph, rules, graph.reported()
        self.rule, self.matches = rule, graph.matches(rule)
        self.deduced = frozenset()  # the edges that the chase has added so far
        named = list(dict.fromkeys(read.variable for read in reads(rule.then)))
        self.s, self.p = named[0], named[-1]
        self.form = self.attribute = self.e = None
        then, (left, *rest) = rule.then, rule.then.arguments
        if then.operator == EDGE:
            is_plain = rest and isinstance(then.link.route, str) and rule.quantifier == "every"
            self.form = "edge" if is_plain else None
        elif then.operator == "=" and isinstance(left, Read):
            if left.attribute != "id":
                self.form, self.attribute, self.e = "equal", left.attribute, rest[0]
            elif isinstance(rest[0], Read) and rest[0].attribute == "id":
                self.form = "merge"
        elif then.operator in ("<", "<=") and getattr(left, "operator", None) == "abs":
            gap, limit = left.arguments[0], getattr(rest[0], "value", None)
            if getattr(gap, "operator", None) == "-" and is_number(limit):
                own, e = gap.arguments
                if isinstance(own, Read) and own.attribute != "id":
                    self.form, self.attribute, self.e = "near", own.attribute, e
        self.peers = self.e == Read(self.p, self.attribute) and (
            rule.labels[self.p] == rule.labels[self.s]
        )

    def holds(self, predicate, match, cells):
        deduced = frozenset() if cells is self._reported else self.deduced
        return holds(self._graph.resolved(predicate, match, deduced), match, cells)

    def vote(self, match):
        return self._graph.resolved(self.e, match)

    def assigned(self, subject, cells):
        """The value after `fix`, None for null, and the other attributes that it was read from."""
        match, (target, *value) = {self.s: subject}, self.rule.assignment.arguments
        value = [self._graph.resolved(each, match) for each in value]
        read = (
            self.read_by(reads(*value), match) - {(subject, target.attribute)} if value else set()
        )
        return operand(*value, match, cells) if value else None, read

    def passes(self, match, cells):
        is_pair = self.s == self.p or match[self.s] != match[self.p]
        return is_pair and all(self.holds(each, match, cells) for each in self.rule.where)

    @functools.cached_property
    def reported_pairs(self):
        """With `best`, only those in which each is the other's one best."""
        found = {(m[self.s], m[self.p]): m for m in self.matches if self.passes(m, self._reported)}
        if not self.rule.best:
            return found
        scores = {pair: self._graph.resolved(self.rule.best, m) for pair, m in found.items()}
        scores = {pair: operand(scores[pair], m, self._reported) for pair, m in found.items()}
        scores = {pair: float(score) for pair, score in scores.items() if is_number(score)}
        chosen = {}
        for _ in range(self.rule.best_rounds):
            chosen |= {
                (s, p): found[s, p]
                for (s, p), score in scores.items()
                if all(score > other for (t, q), other in scores.items() if (t == s) != (q == p))
            }
            for s, p in chosen:
                scores = {(t, q): score for (t, q), score in scores.items() if t != s and q != p}
        return chosen

    @functools.cached_property
    def groups(self):
        groups = {vertex: {vertex} for vertex in self._graph.vertices()}
        for rule in (rule for rule in self._rules if rule.cap):
            for one, other in Judged(rule, self._graph).reported_pairs:
                joined = groups[one] | groups[other]
                groups |= dict.fromkeys(joined, joined)
        return groups

    def partners(self, cells, trusted=None, *, waits=True):
        """subject -> partner -> a match. With `trusted`, only the matches that rest on it."""
        found = defaultdict(dict)
        plain = [
            changed(p, lambda call: MISSING if call.operator == "count" else call)
            for p in self.rule.where
        ]
        premises = [read for part in (*plain, self.e) for read in reads(part)]
        matches = self._graph.matches(self.rule, self.deduced)
        for match in self.reported_pairs.values() if self.rule.best else matches:
            if waits and not self._graph.has_lasted(self.rule, match[self.s]):
                continue
            if trusted is not None and not self.read_by(premises, match) <= trusted:
                continue
            if self.rule.cap:
                group = self.groups[match[self.s]]
                if len(group) > self.rule.cap or match[self.p] not in group:
                    continue
            if self.rule.best or self.passes(match, cells):
                found[match[self.s]][match[self.p]] = match
        return found

    @staticmethod
    def read_by(some_reads, match):
        return {
            (match[r.variable], r.attribute)
            for r in some_reads
            if r.attribute != "id" and r != MISSING
        }

    def sides(self, subject, partners, cells):
        """The agreeing and the disagreeing partners, and whether that is a violation."""
        agree, disagree = [], []
        for partner, match in partners.items():
            result = self.holds(self.rule.then, match, cells)
            if self.form == "equal" and (subject, self.attribute) not in cells:
                result = None if operand(self.vote(match), match, cells) is NO_VALUE else False
            if result is not None:
                (agree if result else disagree).append(partner)
        violated = {
            "every": len(disagree) > 0,
            "mostly": len(disagree) > len(agree),
            "some": len(disagree) > 0 and not agree,
        }[self.rule.quantifier]
        return agree, disagree, violated

    def votes(self, subject, partners, cells, trusted):
        """A list of (value, the other attributes that it was read from)."""
        cell = (subject, self.attribute)
        counts = is_number if self.form == "near" else lambda value: value is not NO_VALUE
        votes = [
            (operand(self.vote(match), match, cells), self.read_by(reads(self.vote(match)), match))
            for match in partners.values()
        ]
        votes = [vote for vote in votes if counts(vote[0])]
        plain = isinstance(self.e, Read) and self.e.attribute != "id"
        if plain and any(read <= trusted for _, read in votes):
            votes = [vote for vote in votes if vote[1] <= trusted]
        elif self.peers and counts(cells.get(cell, NO_VALUE)):
            votes.append((cells[cell], set()))
        return [(value, read - {cell}) for value, read in votes]

    def elected(self, values, present):
        if not values:
            return NO_VALUE
        if self.form == "equal":
            winners = [v for v in values if sum(same(v, w) for w in values) > len(values) / 2]
            return written(winners) if winners else NO_VALUE

        def passes(value):
            gap = Apply("abs", (Apply("-", (Constant(value), Read("v", "vote"))),))
            test = Apply(self.rule.then.operator, (gap, self.rule.then.arguments[1]))
            return [holds(test, {"v": "v"}, {("v", "vote"): vote}) for vote in values]

        median = sorted(values)[(len(values) - 1) // 2]
        half = len(values) / 2
        if passes(median).count(True) > half and passes(present).count(False) > half:
            return written([value for value in values if value == median])
        return NO_VALUE


def written(equal_values):
    value = next((v for v in equal_values if type(v) is int), equal_values[0])
    return value + 0.0 if isinstance(value, float) else value


def broken_centres(graph, rule, cells, deduced=frozenset()):
    """Of a rule with `around`."""
    stars = defaultdict(lambda: defaultdict(set))
    for match in graph.matches(rule, deduced):
        for variable, vertex in match.items():
            stars[match[rule.centre]][variable].add(vertex)

    def literal(predicate, star):
        left, right = (
            [cells.get((v, side.attribute)) for v in star[side.variable]]
            if isinstance(side, Read)
            else [side.value]
            for side in predicate.arguments
        )
        if all(value is None for value in left + right):
            return None
        return all(
            a is not None and any(same(a, b) for b in others)
            for own, others in ((left, right), (right, left))
            for a in own
        )

    return [
        centre
        for centre, star in stars.items()
        if literal(rule.then, star) is False and all(literal(each, star) for each in rule.where)
    ]


def violations(graph, rules, *, waits=True):
    """(rule, subject) -> (agree, disagree), and all (rule, subject, disagreeing partner)."""
    cells, found, pairs = graph.reported(), {}, []
    for rule in (rule for rule in rules if not rule.predicts):
        if rule.centre:
            centres = broken_centres(graph, rule, cells)
            centres = [each for each in centres if not waits or graph.has_lasted(rule, each)]
            found |= {(rule.name, centre): (0, 1) for centre in centres}
            pairs += [(rule.name, centre, centre) for centre in centres]
            continue
        judged = Judged(rule, graph, rules)
        for subject, partners in judged.partners(cells, waits=waits).items():
            agree, disagree, violated = judged.sides(subject, partners, cells)
            pairs += [(rule.name, subject, partner) for partner in disagree]
            if violated:
                found[rule.name, subject] = (len(agree), len(disagree))
    return found, sorted(pairs)


def _grouping_attributes(judged):
    """Those of the subject that `where` reads as the chase has them, and not as reported."""

    def read_in(part):
        if isinstance(part, Apply) and not (part.is_over_time or part.operator == "count"):
            return {name for argument in part.arguments for name in read_in(argument)}
        return {part.attribute} if isinstance(part, Read) and part.variable == judged.s else set()

    return {name for predicate in judged.rule.where for name in read_in(predicate)}


class Chase:
    def __init__(self, graph, rules, rounds=32, voting_rounds=None):
        self.reported = graph.reported()
        self.cells = self.reported | graph.cells("truth")
        self.trusted, self.fixed = set(graph.cells("truth")), set()
        self.reasons = defaultdict(set, {cell: {"truth"} for cell in self.trusted})
        # These let tests see that they reach such cases.
        self.dropped = self.second_hand_doubts = self.waits = 0
        self.edges = {}  # the deduced ones, with their rules
        judged = [Judged(r, graph, rules) for r in rules if not (r.centre or r.predicts)]
        for fix, one_round in (("certain", self._certain_round), ("vote", self._voting_round)):
            taking_part = [j for j in judged if j.rule.fix == fix and (j.form or j.rule.assignment)]
            for _ in range(rounds if fix == "certain" or voting_rounds is None else voting_rounds):
                for each in taking_part:
                    each.deduced = frozenset(self.edges)
                linking = [
                    each for each in taking_part if each.form == "edge" and not each.rule.assignment
                ]
                edges = self._missing_edges(linking, self.trusted if fix == "certain" else None)
                self.edges |= edges
                if not one_round([j for j in taking_part if j not in linking]) and not edges:
                    break

    def _missing_edges(self, rules, trusted):
        edges = defaultdict(set)
        for judged in rules:
            link = judged.rule.then.link
            for subject, partners in judged.partners(self.cells, trusted).items():
                for partner in judged.sides(subject, partners, self.cells)[1]:
                    src, dst = (subject, partner) if link.outward else (partner, subject)
                    edges[src, link.route, dst].add(judged.rule.name)
        return edges

    def fixes(self):
        """(vertex, attribute) -> (old, new, rules)"""
        return {
            cell: (self.reported.get(cell), new, sorted(self.reasons[cell]))
            for cell, new in (dict.fromkeys(self.reported) | self.cells).items()
            if not same(new, self.reported.get(cell))
        }

    def _certain_round(self, rules):
        links, deduced = [], defaultdict(list)
        for judged in rules:
            for subject, partners in judged.partners(self.cells, self.trusted).items():
                for partner, match in partners.items():
                    if judged.form == "merge":
                        links.append((subject, partner, judged.rule.name))
                    elif (value := operand(judged.e, match, self.cells)) is not NO_VALUE:
                        deduced[subject, judged.attribute].append((value, judged.rule.name))
        deduced = {cell: found for cell, found in deduced.items() if cell not in self.trusted}
        return self._apply(deduced, links, self.trusted)

    def _voting_round(self, rules):
        links, proposals, copies = [], [], []
        for judged in rules:
            for subject, partners in judged.partners(self.cells).items():
                _, disagree, violated = judged.sides(subject, partners, self.cells)
                cell = (subject, judged.attribute)
                if judged.rule.assignment:
                    cell = (subject, judged.rule.assignment.arguments[0].attribute)
                    new, read = judged.assigned(subject, self.cells)
                    is_news = new is not NO_VALUE and not same(new, self.cells.get(cell))
                    if violated and is_news and cell not in self.trusted | self.fixed:
                        proposals.append((cell, new, [read], judged.rule.name))
                elif judged.form == "merge":
                    links += [(subject, p, judged.rule.name) for p in disagree if violated]
                elif cell not in self.trusted | self.fixed:
                    votes = judged.votes(subject, partners, self.cells, self.trusted)
                    present = self.cells.get(cell, NO_VALUE)
                    if judged.form == "equal" and not judged.peers:
                        backing = [read for value, read in votes if same(value, present)]
                        copies.append((cell, backing, len(votes)))
                    new = judged.elected([v for v, _ in votes], present) if violated else NO_VALUE
                    if new is not NO_VALUE and not same(new, present):
                        backing = [read for value, read in votes if same(value, new)]
                        proposals.append((cell, new, backing, judged.rule.name))

        doubt = {cell for cell, *_ in proposals}

        def all_doubtful(backing):
            return all(read & doubt for read in backing)

        while more := {c for c, backing, _ in copies if backing and all_doubtful(backing)} - doubt:
            doubt |= more
            self.second_hand_doubts += 1
        upheld = {c for c, b, votes in copies if len(b) > votes / 2 and not all_doubtful(b)}
        left = defaultdict(list)
        for cell, value, backing, name in proposals:
            if all_doubtful(backing) or cell in upheld:
                self.dropped += 1
            else:
                left[cell].append((value, name))
        due = {cell for cell, found in left.items() if all(same(v, found[0][0]) for v, _ in found)}
        groups_by = {judged.rule.name: _grouping_attributes(judged) for judged in rules}
        for cell in due:
            others = {name for vertex, name in due - {cell} if vertex == cell[0]}
            if all(groups_by[name] & others for _, name in left[cell]):
                self.waits += 1
                del left[cell]
        return self._apply(left, links, self.fixed)

    def _apply(self, candidates, links, settled):
        changed = False
        for cell, found in candidates.items():
            values = [value for value, _ in found]
            if all(same(value, values[0]) for value in values):
                self.cells[cell], self.reasons[cell] = written(values), {name for _, name in found}
                settled.add(cell)
                if self.cells[cell] is None:
                    del self.cells[cell]
                changed = True
        links = [link for link in links if self.cells[link[0], "id"] != self.cells[link[1], "id"]]
        for a, b, name in links:
            self.reasons[a, "id"].add(name)
            self.reasons[b, "id"].add(name)
            entities = {self.cells[a, "id"], self.cells[b, "id"]}
            for cell in self.cells:
                if cell[1] == "id" and self.cells[cell] in entities:
                    self.cells[cell] = min(entities)
        return changed or bool(links)
