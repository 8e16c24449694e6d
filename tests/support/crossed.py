"""A hundred rules between twelve kinds of vertex, so that many tasks share each table."""

import itertools
import random

from starclean.storage.messages.updates import convert

KINDS = 12
CROSSED = "\n".join(
    f"rule r{a}_{b} match (x:K{a}), (y:K{b}) where x.k = y.k "
    f"then mostly abs(x.v{a} - y.v{b}) <= 3 fix none"
    for a, b in random.Random(1).sample([*itertools.product(range(KINDS), repeat=2)], 100)
)


def crossed_site(count):
    r = random.Random(1)
    return [
        {
            "op": "vertex",
            "id": n,
            "label": f"K{n % KINDS}",
            "attrs": {"k": n // (3 * KINDS), f"v{n % KINDS}": 20 * (r.random() < 0.01)},
        }
        for n in range(count)
    ]


def in_steps(engine, updates, counter):
    """Return the events, and what is counted in the first evaluation and in three large steps."""
    r = random.Random(2)
    engine.load([convert(updates)])
    events, first = engine.evaluate(), counter()
    for value in 1, 2, 3:
        some = r.sample(range(len(updates)), 200)
        step = [{"op": "vertex", "id": n, "attrs": {f"v{n % KINDS}": value}} for n in some]
        events += itertools.chain(*engine.steps([convert(step)]))
    return [event | {"ts": 0} for event in events], [first, counter() - first]
