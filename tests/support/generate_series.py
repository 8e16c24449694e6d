"""Worlds of a few sensors with long series, so that windows outgrow their summaries."""

import random

from reference_time import OF_WINDOW

START = 1000

# Each gives the value of a reading from a source of chance and the reading's number.
SIGNALS = [
    lambda r, n: round(r.gauss(20, 1), 2),
    lambda r, n: n / 8 + r.random(),
    lambda r, n: -n,
    lambda r, n: r.randint(0, 3),
    lambda r, n: r.choice([1, 1.0, 2, 2.0, 2.5, 0, 0.0, -0.0, "off", True]),
    lambda r, n: n // 60 % 2 * 50 + r.randint(-2, 2) / 2,
    lambda r, n: r.choice([2**53, 2.0**53, 2**62]) + r.randint(-2, 2),
    lambda r, n: r.random() * 10.0 ** r.choice([0] * 30 + [-200, -30, 17, 40, 200]),
]


class LongSeries:
    """Each rule copies a function's value to an attribute, whose fix then shows it exactly, or
    compares it with a number, for which the engine may keep less."""

    def __init__(self, seed):
        r = self.random = random.Random(seed)
        self.ids, self.lateness_s, self.is_ever_late = ["a", "b", "c"], 10, r.random() < 0.5
        self._signals = [SIGNALS[seed % len(SIGNALS)], *r.sample(SIGNALS, r.choice([0, 0, 1]))]
        self.calls = {}
        for name in r.sample(sorted(OF_WINDOW), 4):
            inner = r.choice(["x.v", "x.v", "x.v - y.v", "abs(x.v - y.v)"])
            share = f", {r.choice([0.1, 0.9])}" * (name == "quantile")
            self.calls[name] = f"{name}({inner}, {r.choice([20, 150, 400])}s{share})"

    def rules(self):
        pattern, r = "match (x)-[:to]->(y) then", random.Random(repr(self.calls))
        rules = [f"rule {name} {pattern} x.of_{name} = {call}" for name, call in self.calls.items()]
        for name in ("min", "median", "max"):
            call = r.choice(["{}", "abs({})"]).format(f"{name}(x.v - y.v, {r.choice([9, 99])}s)")
            test = r.choice(["< 0", "<= 0", "= 0", ">= 1", "> 0.5", "between -1 and 2"])
            rules.append(f"rule bounds_of_{name} match (x), (y) then mostly {call} {test}")
        return "\n".join(rules)

    def stream(self, length):
        r, now = self.random, START
        ring = zip(self.ids, self.ids[1:] + self.ids[:1], strict=True)
        messages = [[{"op": "edge", "src": s, "label": "to", "dst": d, "ts": now} for s, d in ring]]
        for number in range(length):
            now += r.choices([0, 0.5, 1, 130], [60, 120, 60, 1])[0]
            ts = now - self.is_ever_late * r.choices([0, 1.5, 6, 30], [40, 2, 1, 1])[0]
            signal = self._signals[number // 150 % len(self._signals)]
            value = None if r.random() < 0.001 else signal(r, number)
            sensor = r.choices(self.ids, [4, 2, 1])[0]
            messages.append([{"op": "vertex", "id": sensor, "attrs": {"v": value}, "ts": ts}])
        return messages
