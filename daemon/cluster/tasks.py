"""What a Dask worker runs, and the form in which a graph reaches it. cluster.py is the client."""

import functools
import hashlib
import pickle
import threading
import uuid
import zlib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ...kernels.graph.pools import EDGES, SET_EDGE
from ...kernels.jit import Array
from ...pipeline.discovery.counting import counts_of
from ...pipeline.engine import Engine
from ...pipeline.execution.stages import Share
from ...pipeline.rules.syntax import Function, Rule
from ...pipeline.state.announced import Announced, Event, Key, key_of
from ...pipeline.tuning import Tuning
from ...storage.disk.pages import batch_of, page_of
from ...storage.errors import InputError
from ...storage.memory.graph import Graph
from ...storage.memory.snapshot import batch_of_writes, writes_of_vertices
from ...storage.memory.writes import writes_of
from ..config import EngineSettings

VERSION = version("starclean")

_WRITES_IN_A_PAGE = 1 << 17
_MOST_KEPT_GRAPHS = 2  # a search has a sample and the whole
_EMBEDDING_FILES = ("onnx/model.onnx", "model.onnx", "tokenizer.json")
_ADDED_ON_ANNOUNCING = ("type", "state", "seq", "ts")


class _Copy(NamedTuple):
    graph: Graph
    vertices: Array  # by the client's number


# Making an engine adds to its graph's texts, which moves the arrays that another would be reading.
# So a process runs one task at a time, and the engine has threads of its own.
_running = threading.Lock()
_copies: dict[str, _Copy] = {}  # the one last used is last


class Count(NamedTuple):
    rules: Sequence[Rule]
    subjects: Array

    def on(self, copy: _Copy) -> Array:
        return counts_of(copy.graph, self.rules, copy.vertices[self.subjects])


class Check(NamedTuple):
    rules: Sequence[Rule]
    share: Share  # all workers read the same pages, so they number the vertices alike
    settings: EngineSettings
    digests: dict[Function, str]

    def on(self, copy: _Copy) -> tuple[dict[Key, Event], dict[str, str]]:
        """Return the violations, and the last failure of each function."""
        for function, digest in self.digests.items():
            if (own := digest_of(function)) != digest:
                raise InputError(
                    f"the function `{function.name}` needs {function.path}, which "
                    f"{'differs' if own else 'cannot be read'} there; every worker needs the same "
                    "file at the same path"
                )
        engine = Engine(
            self.rules,
            rounds=1,
            graph=copy.graph,
            announced=Announced(keeps=False),
            tuning=_tuning(self.settings),
            share=self.share,
        )
        engine.stages.view.models.require_all()
        findings = {
            key_of(event): {
                name: v for name, v in event.items() if name not in _ADDED_ON_ANNOUNCING
            }
            for event in engine.evaluate()
            if event["type"] == "violation"
        }
        return findings, engine.stages.view.models.errors


def run(client_version: str, work: bytes, name: str, *pages: bytes) -> bytes:
    """Do a Count or a Check. Both ways it is a pickle, since Dask takes containers apart."""
    from distributed import get_worker

    try:
        if client_version != VERSION:  # it may have joined since the client looked
            raise InputError(f"it has starclean {VERSION}, and the client {client_version}")
        with _running:
            result: Any = pickle.loads(work).on(_copy(name, pages))
    except InputError as error:
        result = InputError(f"worker {get_worker().address}: {error}")
    return pickle.dumps(result)


def forget(names: Sequence[str]) -> None:
    """Runs on the worker's event loop, and so must not wait for a task."""
    for name in names:
        _copies.pop(name, None)


def packed(graph: Graph) -> tuple[str, list[bytes]]:
    """Return a new name for the graph as it is now, and its pages. The first lists its ids."""
    ids = graph.ids_of(np.arange(1, graph.vertex_count + 1, dtype=np.int32))
    pages, writes = [zlib.compress(msgspec.msgpack.encode(ids), 1)], _writes_in_order(graph)
    for start in range(0, len(writes), _WRITES_IN_A_PAGE):
        pages.append(page_of(batch_of_writes(graph, writes[start : start + _WRITES_IN_A_PAGE])))
    return uuid.uuid4().hex, pages


def _writes_in_order(graph: Graph) -> Array:
    """Keep the order in which vertices and edges were made, as the choice of a witness rests on it.

    A snapshot lists edges by their source and newest first, and names their ends too early.
    """
    parts, start, end = [], 1, graph.vertex_count + 1
    while start < end or not parts:
        writes, start = writes_of_vertices(graph, start, end, _WRITES_IN_A_PAGE)
        parts.append(writes)
    writes, edges = np.concatenate(parts), graph.arrays.edges[: graph.arrays.counters[EDGES]]
    is_edge, alive = writes["action"] == SET_EDGE, np.flatnonzero(edges["alive"])
    listed = np.lexsort((-alive, edges["src"][alive]))
    standing = np.flatnonzero(is_edge & (writes["bits"] != 0))
    return writes[np.concatenate([np.flatnonzero(~is_edge), standing[np.argsort(listed)]])]


def _copy(name: str, pages: Sequence[bytes]) -> _Copy:
    copy = _copies.pop(name, None)
    if copy is None:
        forget([*_copies][::-1][_MOST_KEPT_GRAPHS - 1 :])
        graph = Graph()
        for page in pages[1:]:
            graph.apply(writes_of([batch_of(page)], graph.texts))
        ids = msgspec.msgpack.decode(zlib.decompress(pages[0]))
        copy = _Copy(graph, np.insert(graph.vertices_named(ids), 0, 0))
    _copies[name] = copy
    return copy


def digest_of(function: Function) -> str:
    """Of the files at a function's path, or nothing if they cannot be read."""
    path, digests = Path(function.path), []
    try:
        files = [path / name for name in _EMBEDDING_FILES] if path.is_dir() else [path]
        for file in filter(Path.exists, files):
            with file.open("rb") as source:
                digests.append(hashlib.file_digest(source, "sha256").hexdigest())
    except OSError:
        return ""
    return " ".join(digests)


@functools.lru_cache(1)  # opening a GPU runs its self-test
def _tuning(settings: EngineSettings) -> Tuning:
    from distributed import get_worker

    return msgspec.structs.replace(settings, threads=get_worker().state.nthreads).tuning()
