"""Compiles the kernels on two cores, and loads them so that no message has to wait."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..kernels import jit
from ..kernels.join import tally
from ..storage.memory.snapshot import copy_vertices
from ..storage.messages.updates import convert
from .engine import Engine
from .explain.vertex import explain
from .rules.parser import parse_rules
from .tuning import Tuning, usable_cores

_RULES = """
rule copy match (x)-[:next]->(y) then x.a = y.a
rule merge match (x), (y) where x.a = y.a then x.id = y.id
rule peers match (x), (y) then x.a = y.a
rule grouped match (x), (y) where x.a = y.a then x.b = y.b
"""
_ENOUGH_TO_GROW_TABLES = 20


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """If the cache is cold, have another process compile stage 2 while this one gets there."""
    if jit.is_cached(tally) or usable_cores() < 2:
        yield
        return
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
        finally:
            helper.kill()  # numba writes each file of its cache whole or not at all


def warm_up() -> None:
    updates = []
    for number in range(_ENOUGH_TO_GROW_TABLES):
        updates.append({"op": "vertex", "id": number, "attrs": {"a": number}})
        updates.append({"op": "edge", "src": number, "label": "next", "dst": number // 2})
    with compiling_ahead():
        engine = _engine()
        engine.load([convert(updates)])
        copy_vertices(engine.graph, 1, 2, 1)
        engine.evaluate()
        list(engine.steps([convert({"op": "vertex", "id": 0, "attrs": {"a": 1}})]))
        explain(engine, "5")


def _engine() -> Engine:
    return Engine(parse_rules(_RULES), tuning=Tuning(threads=1))


def _compile_stage_2() -> None:
    """Judge a vertex that no table has, which needs no kernel of the graph or of stage 1."""
    engine, nobody = _engine(), np.ones(1, np.int32)
    engine.stages.tally(engine.stages.evaluators, nobody, 0)
    for evaluator in engine.stages.evaluators:
        engine.chase.schedule(evaluator, nobody, 0)
    engine.chase.run()


if __name__ == "__main__":
    _compile_stage_2()
