"""Worlds whose rules have paths, edges as predicates, stars, time and events."""

import random
import re

from generate import SHAPES, World


class Linked(World):
    @classmethod
    def of(cls, seed):
        world = super().of(seed * 8 + random.Random(seed).choice([0, 0, 1, 2, 5]))
        world.ids, world.shapes = world.ids[:6], SHAPES[:6] + SHAPES[4:6] + SHAPES[9:12]
        world.edge_labels, world.rule_count = ["e", "f", "g"][: world.random.randint(2, 3)], (2, 4)
        return world

    def route(self, depth=2):
        r = self.random
        if not depth or r.random() < 0.4:
            return r.choice([*self.edge_labels * 3, "%"])
        form = r.choice(["({}|{})", "({}/{})", "({}*1..2)", "({}*0..2)", "({}*2)", "({}|{}*..2)"])
        parts = self.route(depth - 1), self.route(0 if "*" in form else depth - 1)
        return form.format(*parts)

    def _path(self):
        r = self.random
        if r.random() < 0.6:
            return f"[:{self.route()}]"
        label = r.choice(["{}", "{}", "({}|{})", "({}/{})"]).format(self.route(0), self.route(0))
        return f"[:{label}{r.choice(['*', '*0..', '*2..', '*1..4', '*2..5', '*4'])}]"

    def arrow(self, route):
        return self.random.choice(["-[:{}]->", "<-[:{}]-"]).format(route)

    def _link(self, near, far):
        r = self.random
        far = r.choice([far, far, far, "", f":{r.choice(self.labels)}"])
        return f"{r.choice(['', 'not ', 'not '])}({near}){self.arrow(self.route(1))}({far})"

    def _predicate(self, variables):
        if self.random.random() < 0.4:
            return self._link(*self.random.choices(variables, k=2))
        return super()._predicate(variables)

    def _rule(self, name):
        r, text = self.random, super()._rule(name)
        head, _, tail = text.partition(" then ")
        head = re.sub(r"\[:[efg]\]", lambda m: self._path() if r.random() < 0.3 else m[0], head)
        if r.random() < 0.55 and not re.search(" best | at most ", head):
            variables = [v for v in "xyrq" if re.search(rf"\({v}[:)]", head)]
            near, far = r.sample(variables, 2) if len(variables) > 1 else variables * 2
            tail = f"({near}){self.arrow(r.choice(self.edge_labels))}({far})"
            tail += r.choice(["", "", "", "", " fix certain", " fix none"])
        return f"{head} then {tail}"


class Starred(Linked):
    @classmethod
    def of(cls, seed):
        world = super().of(seed)
        world.values = world.random.choice(
            [[1, 2], [1, 2, 5, 1.0, None], ["ab", "ac", "b", True, 1]]
        )
        return world

    def _rule(self, name):
        r = self.random
        if r.random() < 0.3:
            return super()._rule(name)
        variables = "xyq"[: r.randint(1, 3)]
        label = r.choice(["", "", ":A"])
        paths = [f"(x){self.arrow(self.route(1))}({leaf}{label})" for leaf in variables[1:]]

        def literal():
            left, right = (f"{r.choice(variables)}.{r.choice(self.names)}" for _ in range(2))
            return f"{left} = {r.choice([right, right, self._constant()])}"

        where = r.choice(["", f"where {literal()}"])
        fix = r.choice(["", "fix cheapest", "fix cheapest", "fix cheapest budget 0.4"])
        return (
            f"rule {name} match {', '.join(paths) or '(x)'} around x {where} then {literal()} {fix}"
        )


class Timed(World):
    @classmethod
    def of(cls, seed):
        world = super().of(seed * 8)
        world.ids, world.names, world.shapes = (
            world.ids[:4],
            world.names[:2],
            SHAPES[:5] + SHAPES[:1],
        )
        world.values = world.random.choice(
            [[1, 2], [0, 1, 1, 2.5, 4, 9, None], [1, 1, 2, "x", True]]
        )
        world.timed, world.trust = world.random.choice([0.7, 1]), world.trust / 3
        world.is_ever_late = world.random.random() < 0.7
        world.now, world.lateness_s = 1000, world.random.choice([0, 2, 10])
        return world

    def _past(self, variables):
        r = self.random
        own, other = (f"{r.choice(variables)}.{r.choice(self.names)}" for _ in range(2))
        window = r.choice(["avg", "min", "max", "sum", "median", "samples"])
        inner = r.choice([own, own, f"{own} - {other}", f"abs({own} - {other})"])
        plain = f"{r.choice(['previous', 'rate', 'unchanged', 'interval', 'baseline'])}({own})"
        return r.choice([plain, f"{window}({inner}, {r.choice([1, 3, 8])}s)"])

    def _operand(self, variables, depth):
        return (
            self._past(variables) if self.random.random() < 0.5 else super()._operand(variables, 0)
        )

    def _predicate(self, variables):
        r, test = self.random, self.random.choice(["<", "<=", ">", ">=", "="])
        age = f"{r.choice(['age', 'silence'])}({r.choice(variables)}.{r.choice(self.names)})"
        return r.choice([
            f"{age} {test} {r.choice(['2s', '5', '1.5'])}",
            f"{self._past(variables)} {test} {r.choice([1, 2])}",
            f"stddev({r.choice(variables)}.{r.choice(self.names)}, 5s) {test} 0.77",
            super()._predicate(variables),
        ])  # fmt: skip

    def _rule(self, name):
        self.thens = ["copy", "compute", "near", "merge", "other", "other"]
        text = super()._rule(name).replace("fix certain", "")
        wait = self.random.choice(["", "", " for 1s", " for 4s"])
        return re.sub(r"( fix none)?\s*$", lambda m: wait + m[0], text, count=1)

    def stream(self, length):
        first, *rest = super().stream(length)
        return [[update | {"ts": 1000} for update in first], *rest]

    def _update(self, now):
        update = super()._update(now)
        for flag in ("online", "reports_on_change") if "attrs" in update else ():
            if self.random.random() < 0.2:
                update["attrs"][flag] = self.random.choice([True, True, False, 1])
        self.now += self.random.choice([0, 0, 0.5, 1, 1, 2, 7])
        late = self.random.choice([0, 0, 0, 0, 1, 2.5, 4, 20]) * self.is_ever_late
        return update | ({"ts": self.now - late} if "ts" in update else {})


class Eventful(Timed):
    def _rule(self, name):
        r, pattern = (
            self.random,
            self.random.choice([*SHAPES[1:3], SHAPES[5], SHAPES[10], SHAPES[11]]),
        )
        variables = [variable for variable in "xyr" if f"({variable})" in pattern]
        windows = [" within -5s..0", " within -9s..-2s", " within 0..4s", " within -2s..2s", ""]
        times = [" now", *(r.choice(windows) for _ in range(pattern.count(")-(") - 1))]
        for time in r.sample(times, len(times)):
            route = r.choice(self.edge_labels) + (time or r.choice(["", "*1..2"]))
            pattern = pattern.replace(")-(", f"){Linked.arrow(self, route)}(", 1)
        pattern = pattern.replace("(y)", r.choice(["(y)", "(y)", "(y:A)"]), 1)
        where = r.choice(["", "", f"where {self._predicate(variables)}"])
        window = r.choice(["0..3s", "1s..9s", "4s..4s"])
        src, dst = r.choices(variables, k=2)
        arrow = Linked.arrow(self, f"{r.choice(self.edge_labels)} within {window}")
        return f"rule {name} match {pattern} {where} then ({src}){arrow}({dst})"

    def _update(self, now):
        update = super()._update(now)
        is_event = self.random.random() < 0.7
        return (
            self._edge("edge") | {k: update[k] for k in {"ts"} & {*update}} if is_event else update
        )
