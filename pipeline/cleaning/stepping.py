"""Runs the engine from each moment to the next, as the daemon does. It takes any rules."""

import itertools
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..engine import Engine
from .moments import Moments, by_attribute
from .verdicts import Reasons, Verdicts


class Stepping:
    def __init__(self, engine: Engine, testing: Mapping[str, list[str]], reasons: Reasons) -> None:
        self._engine, self._verdicts = engine, Verdicts(engine, testing, reasons)
        engine.stages.view.models.require_all()
        if engine.clock:
            engine.clock.believes_any_time = True

    def mark(self, moments: Moments) -> None:
        writes, readings, engine = moments.writes, moments.readings, self._engine
        starts = np.append(np.flatnonzero(writes["first"]), len(writes))
        groups = [
            (name, places, readings["id"][places], np.searchsorted(positions, starts).tolist())
            for name, places in by_attribute(readings["attr"]).items()
            for positions in [moments.positions[places]]
        ]
        for number, (start, end) in enumerate(itertools.pairwise(starts.tolist())):
            deque(engine.steps_of(writes[start:end]), 0)
            for name, places, ids, cuts in groups:
                if (low := cuts[number]) < (high := cuts[number + 1]):
                    vertices = engine.graph.arrays.vertex_of[ids[low:high]]
                    self._verdicts.mark(readings, name, places[low:high], vertices)
        engine.stages.view.models.require_all()
