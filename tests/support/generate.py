"""Seeded random rules and streams. Each world is small, so that things meet often."""

import random
from dataclasses import dataclass

from starclean.pipeline.memory_limit import Watch
from starclean.pipeline.tuning import Tuning

SHAPES = [
    "(x)",
    "(x)-(y)",
    "(x)-(y)",
    "(x), (y)",
    "(x)-[:e]->(r)<-[:e]-(y)",
    "(x)-(r)-(y)",
    "(x)-(r), (y)-(q)",
    "(x)-(r), (x)-(q), (y)",
    "(x)-(r)-(q)-(y)",
    "(x)-(r)-(y)-(q)-(x)",
    "(x)-(y)-(r)-(x)",
    "(x)-(y)-(x)-(x)",
    "(r)-(x)-(y)-()",
]
FORKS = ["(r)-(x)-(q)", "(y)-(x)-(r), (x)-(q)", "(q)-(x)-[:e]->(r)<-[:e]-(y)", "(x)-(y)-(r)"]
BACKLOGS = [(10**6, 10**7), (-1, 10**7), (-2, -1), (0, 30)]  # for each mode, and for all by turns
COMPARISONS = ["=", "!=", "<>", "<", "<=", ">", ">="]
TEXTS = ["", "a", "ab", "ba", "abc", "aXc", "aéc", "a b", "b A", "a b c", "ab c", "c a b d"]
ODD_VALUES = [
    0, 1, 1.0, -0.0, 0.0, 2.5, True, False, "1", "v1", "", "Red car", "car, red", "réd", "RÉD",
    2**63 - 1, -(2**63), 2.0**63, 2**53 + 1, 2.0**53, 1e308, None, float("nan"),
]  # fmt: skip


class Fickle(Watch):
    """Memory runs out after a while, and then comes and goes."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        self._calm = self._random.choice([0, 2, 5, 20, 100])

    def spare_bytes(self, at_once=False):
        self._calm -= 1
        return 10**9 if self._calm >= 0 else self._random.choice([None, None, -(10**9), -100, 300])


@dataclass
class World:
    random: random.Random
    ids: list
    labels: list
    edge_labels: list
    names: list
    values: list
    shapes: list
    thens: list
    conditions: list  # how many a rule may have
    trust: float
    timed: float
    alike: float = 0.05  # the share of conditions that are similarities
    limited: float = 0.05  # the share of rules with `best`, and with `at most`
    rule_count: tuple = (1, 4)

    @classmethod
    def of(cls, seed):
        r = random.Random(seed)
        everything = ["copy", "copy", "compute", "near", "merge", "constant", "other"]
        world = cls(
            random=r,
            ids=r.sample(["v1", "v2", "v3", "v10", "é", "Z", 2**70, "w/#"], r.randint(3, 8)),
            labels=["A", "B"][: r.randint(1, 2)],
            edge_labels=["e", "f"][: r.randint(1, 2)],
            names=["a", "b", "c"][: r.randint(1, 3)],
            values=r.choice([[1, 2], [1, 2, 3, 1.0], [0, 1, 2.5, 4, 9, None], ODD_VALUES]),
            shapes=SHAPES,
            thens=everything,
            conditions=[0, 0, 1, 1, 2],
            trust=r.choice([0, 0.1, 0.3]),
            timed=r.choice([0, 0.5, 1]),
        )
        if seed % 4 == 1:  # chains and circles of copy rules, where doubt travels
            world.shapes, world.thens, world.conditions = ["(x)-(y)"], ["copy"], [0, 0, 0, 1]
            world.names, world.values, world.trust = ["a", "b"], [1, 1, 1, 2, 3], world.trust / 3
        elif seed % 4 == 2:  # merges that wait for fixes and for other merges
            world.thens, world.conditions = ["merge", "merge", "copy"], [1, 1, 2]
            world.shapes, world.values = SHAPES[1:7], [1, 2, 3, "v1"]
        elif seed % 8 == 3:  # large groups of peers
            world.ids, world.names, world.labels = (
                [f"v{n}" for n in range(r.randint(4, 12))],
                ["a", "b"],
                ["A"],
            )
            world.shapes, world.thens = ["(x), (y)", "(x)-[:e]->(r)<-[:e]-(y)"], ["peers"]
            world.values = r.choice(
                [[1, 1, 1, 1.0, 2, "1", None], [-1.5, -0.0, 0, 0.5, 1, 1, 2.0, 9, "x"], ODD_VALUES]
            )
        elif seed % 8 == 7:  # texts that are alike
            world.shapes, world.thens = SHAPES[3:7], ["merge", "copy", "copy"]
            world.values, world.conditions, world.alike = [*TEXTS, 1], [1, 1, 2], 0.8
        elif seed % 8 == 4:  # many rules on few shapes, so that bundles are large
            world.shapes, world.rule_count = r.sample(SHAPES, 1) + r.sample(FORKS, 2), (4, 7)
            world.ids, world.labels, world.conditions = world.ids[:5], ["A"], [0, 1, 1, 2]
        world.limited = 0.5 if seed % 8 in (2, 7) and seed % 3 else world.limited
        return world

    def rules(self):
        return "\n".join(self._rule(f"r{n}") for n in range(self.random.randint(*self.rule_count)))

    def tuning(self):
        """Thresholds so low that a small world spills, splits, steals and is bundled afresh."""
        r = self.random
        return Tuning(
            threads=r.choice([1, 1, 3]),
            host_budget_bytes=r.choice([0, None, 1, 300, 2000]),
            least_budget_bytes=64,
            watch=Fickle(r.getstate()[1][-1]),
            bundling=r.choice(["adaptive", "adaptive", "adaptive", "always", "never"]),
            backlog_rows=list(r.choice(BACKLOGS)),
            review_changes=r.choice([1, 5]),
            batch_subjects=r.choice([1, 3, 1000]),
            piece_rows=r.choice([4, 30, 10**6]),
            crowded_rows=1,
            held_pairs=r.choice([0, 2, 1000]),
            succinct=r.random() < 0.9,
            pipelined=r.random() < 0.9,
            independent=r.random() < 0.9,
            shuffle=random.Random(r.random()) if r.random() < 0.1 else None,
        )

    def _rule(self, name):
        r, pattern = self.random, self.random.choice(self.shapes)
        variables = [variable for variable in "xyrq" if f"({variable})" in pattern]
        for variable in variables:
            if r.random() < 0.4:
                pattern = pattern.replace(
                    f"({variable})", f"({variable}:{r.choice(self.labels)})", 1
                )
        while ")-(" in pattern:
            edge = r.choice([")-[:{}]->(", ")<-[:{}]-("]).format(r.choice(self.edge_labels))
            pattern = pattern.replace(")-(", edge, 1)
        where = " and ".join(self._predicate(variables) for _ in range(r.choice(self.conditions)))
        s, p = r.sample(variables, 2) if len(variables) > 1 else variables * 2
        kind, own = r.choice(self.thens), f"{s}.{r.choice(self.names)}"
        theirs = f"{p}.{r.choice(self.names)}"
        if kind == "peers":
            kind, theirs = r.choice(["copy", "near"]), f"{p}{own[1:]}"
        then = {
            "copy": f"{own} = {theirs}",
            "compute": f"{own} = {self._operand([s, p], 2)}",
            "near": f"abs({own} - {r.choice([theirs, theirs, self._operand([s, p], 1)])}) "
            + r.choice(["<= 1", "< 2", "<= 1.5", "<= 0", "< 0"]),
            "merge": f"{s}.id = {p}.id",
            "constant": f"{own} = {self._constant()}",
            "other": self._predicate([s, p]),
        }[kind]
        quantifier, fix = (
            r.choice(["", "", "mostly", "some"]),
            r.choice(["", "", "", "", "fix none"]),
        )
        if kind not in ("near", "other") and r.random() < self.trust + 0.05:
            quantifier, fix = "", "fix certain"
        where = f"where {where}" if where else ""
        if f"{s}." in then and f"{p}." in then and s != p and fix != "fix certain":
            if r.random() < self.limited:
                sides = f"{s}.{r.choice(self.names)}", f"{p}.{r.choice(self.names)}"
                where += r.choice([" best {} - {}", " best {} * {}", " best qgram({}, {})"]).format(
                    *sides
                )
                where += r.choice(["", " in 2 rounds", " in 3 rounds"])
            if kind == "merge" and r.random() < self.limited:
                where += f" at most {r.randint(2, 4)}"
        return f"rule {name} match {pattern} {where} then {quantifier} {then} {fix}"

    def _constant(self):
        value = self.random.choice([v for v in self.values if v is not None and v == v])
        return str(value).lower() if isinstance(value, bool) else repr(value)

    def _read(self, variables):
        return f"{self.random.choice(variables)}.{self.random.choice([*self.names * 3, 'id'])}"

    def _operand(self, variables, depth):
        r = self.random
        if not depth or r.random() < 0.6:
            return self._read(variables) if r.random() < 0.7 else self._constant()
        form = r.choice([
            "({} + {})", "({} - {})", "({} * {})", "({} / {})", "abs({})", "-abs({})", "lower({})",
            "levenshtein({}, {})", "jaccard({}, {})", "qgram({}, {})",
        ])  # fmt: skip
        return form.format(*(self._operand(variables, depth - 1) for _ in range(2)))

    def _predicate(self, variables):
        r, read = self.random, self._read(variables)
        if r.random() < self.alike:
            sides = f"({self._read(variables[:1])}, {self._read(variables[1:2] or variables)})"
            test = r.choice([
                "levenshtein{} <= 1", "levenshtein{} < 3", "2 >= levenshtein{}",
                "levenshtein{} = 1", "1 < levenshtein{}", "jaccard{} >= 0.5", "0.3 < jaccard{}",
                "qgram{} >= 0.2", "qgram{} < 0.5", "jaccard{} >= 0", "jaccard{} < 1",
            ])  # fmt: skip
            return test.format(sides)
        if r.random() < self.limited / 2:
            counted = f"count({r.choice(variables)}.{r.choice(self.names)})"
            return f"{counted} {r.choice(['<=', '<', '=', '>'])} {r.randint(1, 3)}"
        name = r.choice([*self.names, "id"])
        return r.choice([
            f"{r.choice(variables)}.{name} = {r.choice(variables)}.{name}",
            f"{variables[0]}.{name} = {variables[-1]}.{name}",
            f"{read} {r.choice(COMPARISONS)} {self._operand(variables, 2)}",
            f"{self._operand(variables, 2)} {r.choice(['=', '!=', '<='])} {read}",
            f"{read} between {self._operand(variables, 0)} and {self._operand(variables, 1)}",
            f"{read} is {r.choice(['', 'not', 'not'])} null",
        ])  # fmt: skip

    def stream(self, length):
        r = self.random
        start = [self._vertex(vertex, 1) for vertex in self.ids]
        start += [self._edge("edge") for _ in range(r.randint(1, 2) * len(self.ids))]
        messages = [start]
        for now in range(length):
            updates = [self._update(now) for _ in range(r.choice([1, 1, 1, 2, 4]))]
            repeated = r.choice(messages[-5:])
            messages.append(repeated if r.random() < 0.05 else updates)
        return messages

    def _vertex(self, vertex, fullness):
        r = self.random
        attrs = {
            name: r.choice(self.values) for name in [*self.names, "unread"] if r.random() < fullness
        }
        labels = r.choice(self.labels) if r.random() < 0.85 else [*r.choices(self.labels, k=2), "Z"]
        label = {"label": labels} if r.random() < fullness else {}
        return {"op": "vertex", "id": vertex, "attrs": attrs, **label}

    def _edge(self, op):
        src, dst = self.random.choices(self.ids, k=2)
        return {"op": op, "src": src, "label": self.random.choice(self.edge_labels), "dst": dst}

    def _update(self, now):
        r = self.random
        op = r.choices(
            ["vertex", "edge", "move_edge", "delete_edge", "delete_vertex"], [12, 4, 1, 3, 1]
        )[0]
        if op == "vertex":
            update = self._vertex(r.choice(self.ids), 0.5)
        elif op == "delete_vertex":
            update = {"op": op, "id": r.choice(self.ids)}
        else:
            update = self._edge(op)
        if r.random() < self.trust:
            update["trusted"] = True
        if r.random() < self.timed:
            update["ts"] = 1000 + now - r.choice([0, 0, 0, 1, 4, 20])
        return update
