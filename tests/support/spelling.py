"""Writes with their texts and values spelled out, so that tests can compare them."""

from typing import NamedTuple

from starclean.kernels.graph.pools import SET_CELL
from starclean.storage.memory.values import Texts
from starclean.storage.memory.writes import writes_of


class Write(NamedTuple):
    action: int
    vertex: str
    key: str
    dst: str
    value: str  # its repr, which tells 1 from 1.0 and 0.0 from -0.0
    trusted: bool
    ts: int
    first: bool


def spelled(*batches):
    texts, writes = Texts(), []
    for action, kind, truth, first, *names, bits, ts in writes_of(batches, texts).tolist():
        value = texts.unpack(kind, bits) if action == SET_CELL else bits
        names = [texts.by_number[name] for name in names]
        writes.append(Write(action, *names, repr(value), truth, ts, first))
    return writes
