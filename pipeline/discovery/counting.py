"""Counts candidates on the engine that finds violations: many at a time, to be bundled."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...kernels.jit import Array
from ...storage.disk.history import History
from ...storage.memory.graph import Graph
from ..execution.accelerator import Accelerator
from ..execution.stages import Stages
from ..operators.base import Context, Step
from ..operators.chain import Chain
from ..operators.registry import Rewritten
from ..rules.syntax import Rule
from ..state.layers import Layers
from ..state.view import NO_CHANGES
from ..stats import Stats
from ..tuning import Tuning

# Takes a graph, lists of rules and subjects. Gives for each list what `counts_of` does.
Counter = Callable[[Graph, Sequence[Sequence[Rule]], Array], list[Array]]


def stages_on(
    graph: Graph, rules: Sequence[Rule], more: Sequence[Rule] = (), gpu: Accelerator | None = None
) -> Stages:
    """Build the rules' tables. What `more` read can be scored on their pairs."""
    plain, stats = Rewritten(replace(rule, fix="none") for rule in rules), Stats()
    tuning = Tuning(gpu=gpu, bundling="always")
    graph.drop_hidden_edges()  # of the regular paths that were counted before
    view = plain.view(graph, stats, [*plain.rules, *(replace(rule, edges=()) for rule in more)])
    view.models.require_all()
    stages = Stages(view, plain.rules, Layers.for_rounds(1), tuning, stats)
    context = Context(view, History(graph), tuning, stats, buffers=stages.buffers)
    operators = Chain(plain.operators, context)
    for _ in stages.affected(operators.before_rules(Step(view.absorb(NO_CHANGES)[0]))):
        pass
    return stages


def counts_of(
    graph: Graph, rules: Sequence[Rule], subjects: Array, gpu: Accelerator | None = None
) -> Array:
    """Return the partners [rule, agreeing or disagreeing, subject]."""
    stages = stages_on(graph, rules, gpu=gpu)
    tallies = stages.tally(stages.evaluators, subjects.astype(np.int32), 0)
    return np.stack([tallies["agree"], tallies["disagree"]], axis=1)


def count_here(
    graph: Graph, groups: Sequence[Sequence[Rule]], subjects: Array, gpu: Accelerator | None = None
) -> list[Array]:
    return [counts_of(graph, rules, subjects, gpu) for rules in groups]
