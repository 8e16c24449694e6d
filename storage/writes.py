"""Turns messages into the flat array of writes that the graph's kernel applies."""

import struct
from collections.abc import Iterable

import numpy as np

from ..kernels.graph import DELETE, NO_TIME, SET_CELL, SET_CREATED, SET_EDGE, SET_LABEL, WRITE
from ..kernels.jit import Array
from .timestamps import to_nanoseconds
from .updates import DeleteVertex, Edge, Message, Vertex
from .values import Texts

# action, kind, truth, first, vertex, key, dst, bits, ts
_pack = struct.Struct("BB??iiiqq").pack


def writes_of(messages: Iterable[Message], texts: Texts) -> Array:
    writes: list[bytes] = []
    add, pack_value = writes.append, texts.pack
    for message in messages:
        first = True
        for update in message:
            ts = NO_TIME if update.ts is None else to_nanoseconds(update.ts)
            truth = update.trusted
            if isinstance(update, Vertex):
                vertex = texts[str(update.id)]
                add(_pack(SET_CREATED, 0, False, first, vertex, 0, 0, 1, ts))
                if update.label:
                    label = texts[update.label]
                    add(_pack(SET_LABEL, 0, False, False, vertex, label, 0, 0, ts))
                for name, value in (update.attrs or {}).items():
                    kind, bits = pack_value(value)
                    add(_pack(SET_CELL, kind, truth, False, vertex, texts[name], 0, bits, ts))
            elif isinstance(update, DeleteVertex):
                add(_pack(DELETE, 0, truth, first, texts[str(update.id)], 0, 0, 0, ts))
            else:
                src, label, dst = (
                    texts[str(update.src)],
                    texts[update.label],
                    texts[str(update.dst)],
                )
                add(_pack(SET_EDGE, 0, False, first, src, label, dst, type(update) is Edge, ts))
            first = False
    return np.frombuffer(bytearray().join(writes), WRITE)
