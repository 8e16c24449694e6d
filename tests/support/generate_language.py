"""Worlds whose rules have logic, text, aggregates, reach, the calendar and the later clauses."""

import random
import re

from generate import COMPARISONS, ODD_VALUES, TEXTS, World
from generate_operators import Linked, Timed

NUMERALS = [" 12.5 oz", "-3", "1e2x", "+.5", "7.", "n/a", "9" * 20, "1e999", 0.25, -1.5, 15, -25]


class Logical(World):
    @classmethod
    def of(cls, seed):
        world = super().of(seed * 8 + random.Random(seed).choice([0, 0, 1, 3, 5]))
        others = [world.values, [*TEXTS, " a ", 1, None], NUMERALS, ODD_VALUES]
        world.values = world.random.choice(others)
        return world

    def _operand(self, variables, depth):
        r = self.random
        if not depth or r.random() < 0.6:
            return super()._operand(variables, depth)
        form = r.choice([
            "coalesce({}, {})", "coalesce({}, {}, {})", "least({}, {})", "greatest({}, {}, {})",
            "round({})", "round({}, 1)", "round({}, -1)", "round({}, {})", "floor({})", "ceil({})",
            "sqrt({})", "upper({})", "trim({})", "number({})", "replace({}, 'a', 'aa')",
            "replace({}, '[ b]+', '')", "lower(upper({}))",
        ])  # fmt: skip
        return form.format(*(self._operand(variables, depth - 1) for _ in range(3)))

    def _predicate(self, variables):
        r, read = self.random, self._read(variables)
        if r.random() < 0.3:
            form = r.choice(["({} or {})", "({} and {})", "not ({})", "({} or not {} and {})"])
            return form.format(*(self._predicate(variables) for _ in range(form.count("{}"))))
        if r.random() < 0.5:
            return super()._predicate(variables)
        one, other, no = *(self._operand(variables, 1) for _ in range(2)), r.choice(["", "not"])
        return r.choice([
            f"{read} {no} in [{', '.join(self._constant() for _ in range(r.randint(1, 4)))}]",
            f"{read} not between {one} and {other}",
            f"{read} {r.choice(['contains', 'starts with', 'ends with'])} {one}",
            f"{read} =~ {r.choice(['.*b.*', 'a|ab', '(?i)r.d', '[0-9]+'])!r}",
            f"coalesce({read}, {one}) {r.choice(COMPARISONS)} {other}",
            f"({read} + {one}) is {no} null",
        ])  # fmt: skip

    def _rule(self, name):
        r, text = self.random, super()._rule(name)
        subject = re.search(r"\b([xyrq])(?:\.|\))", text.partition(" then ")[2])[1]
        if r.random() < 0.4 and not re.search("fix |at most", text):
            value = r.choice(["null", self._constant(), self._operand([subject], 2)])
            text += f" fix {subject}.{r.choice(self.names)} = {value}"
        return text + r.choice(["", "", f" severity info message '{{{subject}.a}}!'"])


class Aggregated(Linked):
    @classmethod
    def of(cls, seed):
        world = super().of(seed)
        world.values = world.random.choice([world.values, [0.1, 0.2, 3, 1e16, -1e16, "x", None]])
        world.values = [value for value in world.values if value != 1e308]
        return world

    def route(self, depth=2):
        r, route = self.random, super().route(depth)
        if r.random() < 0.6:
            return route
        label = r.choice(self.edge_labels)
        return r.choice(
            [f"({label}*)"] * 3 + [f"({route}{star})" for star in ("*", "*0..", "*2..")]
        )

    def _aggregate(self, start, new="n"):
        r = self.random
        steps = [
            self.arrow(self.route(1) if r.random() < 0.3 else r.choice(self.edge_labels))
            for _ in "ab"
        ]
        named, other = (f"({v}{r.choice(['', '', ':A'])})" for v in (new, ""))
        path = r.choice(["{0}{2}"] * 3 + ["{0}{3}{1}{2}", "{0}{2}{1}{3}"]).format(
            *steps, named, other
        )
        read, own = (f"{variable}.{r.choice(self.names)}" for variable in (new, start))
        value = r.choice([read, read, f"{read} - {own}"])
        value = self._aggregate(new, "k") if new == "n" and r.random() < 0.15 else value
        tests = [
            f"{read} > 1",
            f"{new}.id != {start}.id",
            f"{read} = {own}",
            self._link(new, start),
        ]
        where = f" where {r.choice(tests)}" * (r.random() < 0.4)
        function = r.choice(["sum", "avg", "median", "min", "max", "count", "count"])
        value = new if function == "count" and r.random() < 0.7 else value
        return f"{function}({value} over ({start}){path}{where})"

    def _measure(self, variables):
        near, far = self.random.choices(variables, k=2)
        hops = f"hops({self._link(near, far).removeprefix('not ')})"
        return self.random.choice([hops, self._aggregate(near), self._aggregate(near)])

    def _operand(self, variables, depth):
        return (
            self._measure(variables)
            if self.random.random() < 0.5
            else super()._operand(variables, 0)
        )

    def _predicate(self, variables):
        r = self.random
        test = r.choice(["<= 1", "= 2", "> 2", "is null"])
        either = f"({self._link(*r.choices(variables, k=2))} or {self._read(variables)} = 1)"
        return r.choice(
            [f"{self._measure(variables)} {test}", either, *[super()._predicate(variables)] * 2]
        )

    def _rule(self, name):
        self.thens, self.limited = ["copy", "compute", "other"], 0
        text = super()._rule(name)
        return text.replace("fix certain", "") if re.search(" over |hops", text) else text


class Seasonal(Timed):
    """Its stream runs across a midnight that ends a week and a month."""

    @classmethod
    def of(cls, seed):
        world = super().of(seed)
        world.start_s = world.now = 1_711_929_600 - world.random.randint(1, 40)
        return world

    def _past(self, variables):
        r = self.random
        own, other = (f"{r.choice(variables)}.{r.choice(self.names)}" for _ in range(2))
        inner = r.choice([
            own, f"{own} - {other}", f"rate({own})", f"abs({own} - previous({own}))", f"{own} * 2",
            f"coalesce(interval({own}), 0)",
        ])  # fmt: skip
        window, span = r.choice(["mad", "slope", "max", "samples", "sum"]), r.choice([2, 8, 20])
        mine = f"{r.choice(['previous', 'rate'])}(n.a)"
        return r.choice([
            f"{window}({inner}, {span}s)", f"{window}({inner}, {span}s)",
            f"quantile({inner}, {span}s, {r.choice([0, 0.3, 0.9, 1])})",
            f"({own} + {r.choice(['hour', 'weekday', 'month'])}())",
            f"sum({mine} over ({own[0]})-[:e]->(n) where age(n.a) < 4s or hour() = 0)",
        ])  # fmt: skip

    def _rule(self, name):
        return super()._rule(name) + self.random.choice(["", " clear after 1s", " clear after 6s"])

    def stream(self, length):
        first, *rest = World.stream(self, length)
        return [[update | {"ts": self.start_s} for update in first], *rest]


class Tabled(Timed):
    """Its rules read limits and neighbours from tables."""

    def rules(self):
        r, ids = self.random, [f"'{each}'" for each in self.ids]
        groups = r.sample([":A", ":B", "*", "a = 1", "b = 'x'", "a = 2.0", "b = true"], 3)
        rows = [
            f"| {selector} | {r.choice(['1', '2.5', '', '2'])} | {r.choice(['2s', '5', ''])} |"
            for selector in r.sample(r.sample(ids, 2) + groups, 5)
        ]
        lines = [
            f"| {own} | {other} | {r.choice([0, 0.5])} | {r.choice([1, -2])} | {r.choice([2, 60])} |"
            for own in ids
            for other in ids
            if own != other and r.random() < 0.6
        ]
        header = "table near\n| id | neighbour | offset | slope | within |"
        return "\n".join(["table t\n| id | n | wait |", *rows, super().rules(), header, *lines])

    def _past(self, variables):
        r = self.random
        variable, name = r.choice(variables), r.choice(self.names)
        estimate = f"estimate({variable}.{name}, 'near')"
        return r.choice([f"{variable}.t.n", f"noise({variable}.{name})", estimate, estimate])

    def _predicate(self, variables):
        r, variable = self.random, self.random.choice(variables)
        silent = f"silence({variable}.{r.choice(self.names)}) <= {variable}.t.wait"
        return silent if r.random() < 0.25 else super()._predicate(variables)
