"""What a Dask worker runs, and how its data reaches it."""

import functools
import gc
import hashlib
import logging
import pickle
import tempfile
import threading
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np

from ...kernels.jit import Array
from ...pipeline.discovery.counting import counts_of
from ...pipeline.rules.syntax import Function, Rule
from ...pipeline.sharing.pages import Work, opened
from ...pipeline.tuning import Tuning
from ...storage.disk.pages import batch_of, page_of
from ...storage.errors import InputError
from ...storage.memory.graph import Graph
from ...storage.memory.snapshot import copy_vertices
from ...storage.memory.writes import writes_of
from ..config import EngineSettings

VERSION = version("starclean")

_WRITES_IN_A_PAGE = 1 << 17
_MOST_KEPT_GRAPHS = 2  # a search has a sample and the whole
_MOST_KEPT_SHARES = 16  # a client leaves one at a time, but may die before it is judged
_MOST_REMARKS = 100
_EMBEDDING_FILES = ("onnx/model.onnx", "model.onnx", "tokenizer.json")


class _Copy(NamedTuple):
    graph: Graph
    vertices: Array  # by the client's number


@dataclass
class _Received:
    file: IO[bytes]
    count: int = 0


# Making an engine adds to its graph's texts, which moves the arrays that another would be reading.
# So a process runs one task at a time, and the engine has threads of its own.
_running = threading.Lock()
_copies: dict[str, _Copy] = {}  # the one last used is last
_shares: dict[str, _Received] = {}


class Count(NamedTuple):
    rules: Sequence[Rule]
    subjects: Array


class Order(NamedTuple):
    """It comes before the pages of a share."""

    work: Work
    settings: EngineSettings
    digests: dict[Function, str]


class Done(NamedTuple):
    result: Any
    remarks: dict[str, tuple[int, str]]  # by topic, the level and the text of what was logged


class Lacking(NamedTuple):
    """The task has come to a worker that does not have its share."""

    worker: str


class _Remarks(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.found: dict[str, tuple[int, str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if len(self.found) < _MOST_REMARKS:  # after a colon, each failure of a function differs
            self.found.setdefault(text.partition(": ")[0], (record.levelno, text))


def count(client_version: str, work: bytes, name: str, *pages: bytes) -> bytes:
    def counted() -> Array:
        (rules, subjects), copy = pickle.loads(work), _copy(name, pages)
        return counts_of(copy.graph, rules, copy.vertices[subjects])

    return _run(client_version, counted)


def receive(name: str, parts: Sequence[bytes], dask_worker: Any) -> str:
    """Add to a share, in a file with no name. Return what has gone wrong, if anything."""
    try:
        if name not in _shares:
            forget([*_shares][::-1][_MOST_KEPT_SHARES - 1 :])
            _shares[name] = _Received(tempfile.TemporaryFile(dir=dask_worker.local_directory))  # noqa: SIM115
        share = _shares[name]
        share.file.writelines(map(pickle.dumps, parts))
        share.file.flush()
        share.count += len(parts)
    except OSError as error:
        _shares.pop(name, None)
        return f"cannot write its share: {error.strerror}; name another --local-directory"
    return ""


def judge(client_version: str, name: str, parts: int) -> bytes:
    """Do the order of a share that has come in so many parts."""
    from distributed import get_worker

    def judged() -> Done | Lacking:
        if not (share := _shares.pop(name, None)):
            return Lacking(get_worker().address)
        with share.file as file:
            file.seek(0)
            received = (pickle.load(file) for _ in range(parts))
            return _done(received) if share.count == parts else Lacking(get_worker().address)

    return _run(client_version, judged)


def _done(parts: Iterator[bytes]) -> Done:
    (work, settings, digests), log = pickle.loads(next(parts)), logging.getLogger("starclean")
    for function, digest in digests.items():
        if (own := digest_of(function)) != digest:
            raise InputError(
                f"the function `{function.name}` needs {function.path}, which "
                f"{'differs' if own else 'cannot be read'} there; every worker needs the same "
                "file at the same path"
            )
    log.addHandler(remarks := _Remarks())
    try:
        return Done(work.on(map(opened, parts), _tuning(settings)), remarks.found)
    finally:
        log.removeHandler(remarks)
        gc.collect()  # the parts of an engine refer to each other, and the next needs the room


def _run(client_version: str, task: Callable[[], Any]) -> bytes:
    """The result is a pickle, since Dask takes containers apart."""
    from distributed import get_worker

    try:
        if client_version != VERSION:  # it may have joined since the client looked
            raise InputError(f"it has starclean {VERSION}, and the client {client_version}")
        with _running:
            result = task()
    except InputError as error:
        result = InputError(f"worker {get_worker().address}: {error}")
    return pickle.dumps(result)


def forget(names: Sequence[str]) -> None:
    """Runs on the worker's event loop, and so must not wait for a task."""
    for name in names:
        _copies.pop(name, None)
        if share := _shares.pop(name, None):
            share.file.close()


def packed(graph: Graph) -> tuple[str, list[bytes]]:
    """Return a new name for the graph as it is now, and its pages. The first lists its ids."""
    start, end = 1, graph.vertex_count + 1
    ids = graph.ids_of(np.arange(start, end, dtype=np.int32))
    pages = [zlib.compress(msgspec.msgpack.encode(ids), 1)]
    while start < end:
        batch, start = copy_vertices(graph, start, end, _WRITES_IN_A_PAGE)
        pages.append(page_of(batch))
    return uuid.uuid4().hex, pages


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
