"""Loads or compiles every kernel, so that no message has to wait for the compiler."""

from ..storage.snapshot import save_page
from .api import evaluated
from .rules.parser import parse_rules

_RULES = """
rule copy match (x)-[:next]->(y) then x.a = y.a
rule peers match (x), (y) then x.a = y.a fix none
rule merge match (x), (y) where x.a = y.a then x.id = y.id
"""
_ENOUGH_TO_GROW_TABLES = 20


def warm_up() -> None:
    updates = []
    for number in range(_ENOUGH_TO_GROW_TABLES):
        updates.append({"op": "vertex", "id": number, "attrs": {"a": number}})
        updates.append({"op": "edge", "src": number, "label": "next", "dst": number // 2})
    engine = evaluated(parse_rules(_RULES), [updates])
    save_page(engine.graph, 1, 2, 1)
