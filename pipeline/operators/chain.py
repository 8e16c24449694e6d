"""Puts together what runs around the two stages, as far as the rules need it."""

import dataclasses
from collections.abc import Callable

from ...storage.disk.history import History
from ..execution.stages import Stages
from ..state.announced import Announced
from ..state.layers import Layers
from ..state.view import Changes
from ..stats import Stats
from .aggregates.deriving import Deriving
from .clock import Timing, narrow
from .paths.relations import Links
from .predictions.predictions import Predictions
from .repair.cheapest import Cheapest
from .repair.verdicts import Verdicts
from .rewriting import Rewritten
from .temporal.lasting import Lasting
from .temporal.readings import Readings


class Extensions:
    def __init__(
        self, plain: Rewritten, stages: Stages, announced: Announced, history: History,
        lateness_s: int, stats: Stats,
    ) -> None:  # fmt: skip
        view, tuning, measures = stages.view, stages.tuning, plain.measures
        view.graph.drop_hidden_edges()  # of an engine before this one
        read = [edge.label for rule in (*plain.stars, *plain.predicting) for edge in rule.edges]
        self.links = Links(plain.relations, view, read)
        self.verdicts = Verdicts(plain.stars, view, self.links)
        self.cheapest = Cheapest(self.verdicts.by_rule.values(), view)

        is_timed = bool(measures.by_name or plain.twins or plain.predicting)
        narrow(history, {m.attribute for m in measures.by_name.values()}, is_used=is_timed)
        self.predictions = Predictions(plain.predicting, stages, self.links, history, lateness_s)
        self.predictions.adopt(announced)
        self.timing: Timing | None = None

        # Each may read the hidden attributes and edges of those before it.
        self.derivers: list[Callable[[Changes], Changes]] = []
        self.derivers += [self.links.after] if plain.relations.by_name else []
        if is_timed:
            on_cpu = dataclasses.replace(tuning, gpu=None)
            twins = Stages(view, plain.twins, Layers.for_rounds(1), on_cpu, stats)
            readings = Readings(measures, view, history, lateness_s)
            lasting = Lasting(plain.twins, twins, history)
            self.timing = Timing(history, lateness_s, readings, lasting, self.predictions)
            self.derivers.append(readings.after)
        if plain.counted or plain.pairings:
            self.derivers.append(Deriving(plain, view, tuning, stats).after)
        self.derivers += [self.verdicts.after] if plain.stars else []
        self.derivers += [self.timing.lasting.after] if self.timing else []
