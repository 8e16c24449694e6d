"""Tests a device against the CPU, on every kind of work that it can be given."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...kernels.jit import Array
from ...kernels.join.tally import TALLY
from ...storage.messages.updates import convert
from ..engine import Engine
from ..execution.batch_buffer import BatchBuffer
from ..execution.rule_evaluator import NO_LISTING, RuleEvaluator
from ..execution.stages import Stages
from ..execution.tasks import Task
from ..rules.parser import parse_rules
from ..tuning import Tuning
from .backend import Gpu, can_count
from .device import Device

_VALUES = [
    None, 0, 1, -3, 1.0, -0.0, 0.1, 2.5, 1e308, 5e-324, 2**53 + 1, 2.0**53, 2**63 - 1, -(2**63),
    2.0**63, True, False, "", "a", "ab", "Ab", "réd car", "RÉD, bus car", "a😀b", "1",
]  # fmt: skip
_TESTS = [
    *(f"x.a {operator} y.a" for operator in ("!=", "<", "<=", ">", ">=")),
    *(f"x.a {operator} y.a >= y.b" for operator in "+-*/"),
    "x.a = y.a or not (x.b < y.b and y.a in [1, 'a', 2.5])", "x.a contains y.a",
    "x.b ends with y.b",
    "coalesce(x.a, y.b) = least(x.b, y.a) or greatest(x.a, y.a) = y.b", "round(x.a, y.a) = x.a",
    "floor(x.a) <= ceil(sqrt(y.a))",
    "x.a * y.a + y.b = x.b", "x.a between y.a and y.b", "abs(x.a) = y.b", "lower(x.a) = lower(y.b)",
    "levenshtein(x.a, y.a) <= 1", "jaccard(x.a, y.a) >= 0.5",
]  # fmt: skip
_RULES = [
    *(f"match (x), (y) then {test}" for test in _TESTS),
    *(f"match (x), (y) where {test} then mostly x.b = y.b" for test in _TESTS[-2:]),
    "match (x)-[:to]->(r)<-[:to]-(y) then some x.a = y.b",
    "match (x)-[:to]->(r), (y) where r.a < y.a then x.b = r.b",
    "match (x), (y) then distance(x.a, y.b, y.a, 179) <= 19700000",
    "match (x) then x.a is null",
    "match (x) then x.a is not null",
]
# These have a few vertices of their own, whose buckets are split into tiles. The first have limbs,
# some of them in common and with other conditions. The others take part in the chase.
_TWO_LIMBS = "match (p)<-[:e]-(x:L)-[:f]->(q)"
_RULES_ON_LIMBS = [
    f"{_TWO_LIMBS}, (y:L)-[:e]->(r) where p.c + q.d < r.c then mostly x.d = y.d fix none",
    f"{_TWO_LIMBS}, (y:L)-[:e]->(r) where p.d = 1 and p.c + q.d < r.c then x.c < y.c",
    f"{_TWO_LIMBS}, (y:L)-[:f]->(r) where p.c * q.c > y.c + r.c + 4 then x.d < q.d",
    "match (x:L)-[:f]->(r)<-[:f]-(y)-[:e]->(q) where x.c < q.c then x.d <= y.d",
    "match (x:L)-[:f]->(r)-[:f]->(y)<-[:e]-(q) where x.c < q.c then x.d <= y.d",
    "match (x:L)-[:e]->()-[:e]->(r)-[:f]->(y), (q)-[:e]->(r) where x.c < q.c then x.d <= y.d",
    "match (x:L)-[:e]->(y) where y.d < 3 then x.c = y.c fix certain",
    "match (x:L), (y:L) where x.c + y.d = 6 then x.id = y.id fix certain",
    "match (x:L)-[:f]->(r)<-[:f]-(y) then mostly x.d = y.d",
    "match (x:L)-[:e]->(y) then some x.g = y.d",
    "match (x:L)-[:f]->(y) then mostly x.h = y.g",
    "match (x:L)-[:f]->(y) then some x.k = 1 / (2 - y.c)",
    "match (x:L), (y:L) where x.g = y.g and x.c < y.c then mostly abs(x.n - y.n) <= 1",
    "match (x:T), (y:T) then mostly x.t = y.t",
    "match (x:T), (y:T) where levenshtein(x.t, y.m) <= 1 then some x.m = y.m",
    "match (x:T), (y:T) where levenshtein(x.m, y.t) <= 1 then some x.m = y.m",
]
_LINKED, _TILE_ROWS, _ROUNDS = 40, 48, 3  # the last is of each phase, as far as it is compared
_COMPARED = ("agree", "disagree", "violated", "proposed", "shaky", "upheld")


def failure(device: Device) -> str:
    """Return a rule on which the device fails or differs from the CPU, if there is one."""
    for texts, updates, gpu in (
        (_RULES, _values(), Gpu([device], always=True)),
        (_RULES_ON_LIMBS, _linked(), Gpu([device], always=True, tile_rows=_TILE_ROWS)),
    ):
        ending = " fix none" * (texts is _RULES)
        rules = parse_rules("\n".join(f"rule r{n} {text}{ending}" for n, text in enumerate(texts)))
        engine = Engine(rules, tuning=Tuning(threads=1, bundling="always"))
        engine.load([convert(updates)])
        engine.evaluate()
        if wrong := differences(engine, gpu):
            return texts[int(wrong[0][1:])]
    return ""


def differences(engine: Engine, gpu: Gpu) -> list[str]:
    """Name the rules on which the devices fail, or count otherwise than the CPU, in some layer."""
    stages, count = engine.stages, engine.graph.vertex_count
    return [
        evaluator.rule.name
        for task in stages.catalogue.tasks(stages.evaluators)
        for evaluator in task.evaluators
        if count and can_count(evaluator)
        if not all(
            _agrees(stages, gpu, task, evaluator, layers)
            for layers in ([0], (evaluator.phase or [])[:_ROUNDS])
        )
    ]


def _agrees(
    stages: Stages, gpu: Gpu, task: Task, evaluator: RuleEvaluator, layers: Sequence[int]
) -> bool:
    """A device reads other pairs than the CPU, so its horizons may differ. But its tallies must be
    those of the CPU in every layer up to them."""
    places = np.arange(stages.view.graph.vertex_count, dtype=np.int32)
    earlier: list[tuple[Array, Array]] = []
    for layer in layers:
        unfolded = task.pack(task.unfold(places + 1, slice(None), layer, BatchBuffer()), layer)
        expected, found = np.zeros((2, len(places)), TALLY)
        evaluator.tally(stages.pool.scratch(), unfolded, places, layer, NO_LISTING, expected)
        failed = gpu.fallbacks.total()
        counted = ~gpu.count(stages.view, evaluator, unfolded, places, found)
        is_wrong = found["horizon"] <= layer
        if not (evaluator.plan.cross or evaluator.plan.sorts_buckets):  # it reads all the CPU does
            is_wrong |= found["horizon"] > expected["horizon"]
        if (is_wrong & counted).any() or gpu.fallbacks.total() > failed:
            return False
        earlier.append((found, counted))
        for tallies, some in earlier:
            holds = some & (tallies["horizon"] > layer)
            if any((tallies[field] != expected[field])[holds].any() for field in _COMPARED):
                return False
    return True


def _values() -> list[dict[str, object]]:
    updates = []
    pairs = itertools.chain(
        *(zip(_VALUES, _VALUES[n:] + _VALUES[:n], strict=True) for n in range(12))
    )
    for number, (a, b) in enumerate(pairs):
        updates.append({"op": "vertex", "id": number, "attrs": {"a": a, "b": b}})
        updates += [{"op": "edge", "src": number, "label": "to", "dst": number % n} for n in (3, 7)]
    updates.append({"op": "vertex", "id": 1, "attrs": {"a": 2}, "trusted": True})
    return updates


def _linked() -> list[dict[str, object]]:
    """Make a graph with errors, copies of those, and some ground truth."""
    updates, random = [], np.random.RandomState(0)  # the only generator that numpy never changes
    for number, text in enumerate(["ab", "ab", "ab", "far from it"], _LINKED):
        updates.append({"op": "vertex", "id": number, "label": "T", "attrs": {"t": text, "m": "a"}})
    for number in range(_LINKED):
        c, d, g, h, n, k = random.choice([1, 1, 1, 1, 2, 3], 6).tolist()
        attrs = {"c": c, "d": d, "g": g, "h": h, "n": n, "k": k}
        updates.append({"op": "vertex", "id": number, "label": "L", "attrs": attrs})
        truth = {name: attrs[name] for name in "cdgn" if random.random() < 0.25}
        updates.append({"op": "vertex", "id": number, "attrs": truth, "trusted": True})
        for label, end in zip("eefff", random.randint(0, _LINKED, 5).tolist(), strict=True):
            updates.append({"op": "edge", "src": number, "label": label, "dst": end})
    return updates
