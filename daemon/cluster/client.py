"""Runs the work of `check`, `clean` and `discover` on Dask. docs/cluster.md describes it."""

import itertools
import logging
import math
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...pipeline.rules.syntax import Rule
from ...storage.errors import InputError, printable
from ...storage.memory.graph import Graph
from . import tasks
from .tasks import VERSION, Count, Done

PATIENCE_S = 15.0  # for the scheduler to answer, and for a first worker or one after the last
_LOOK_EVERY_S = 0.5
_BYTES_AT_ONCE = 1 << 19  # of a share, on their way through the scheduler
_MOST_TRIES = 3  # for one share
_TOO_LARGE = "one task has ended several workers; give each more memory, or start more of them"


@contextmanager
def connected(address: str) -> Iterator["Cluster"]:
    try:
        import dask.config
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs the cluster extra: pip install 'starclean[cluster]'"
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    # It would log pages of tracebacks for what is raised here in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=PATIENCE_S, set_as_default=False)
    except Exception as error:  # by the address's scheme, and by what answers there
        raise _refusal(address, f"cannot reach a Dask scheduler: {error}") from None
    cluster = Cluster(client, address)
    try:
        # Pages are in their tasks on purpose.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            cluster.require_starclean()
            yield cluster
        cluster.free_workers()
    finally:
        client.close()


class Cluster:
    """For `count`, a graph is sent whole when it is first used, and must not change afterwards."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._sent: dict[Graph, tuple[str, list[Any]]] = {}
        self._shares: list[str] = []

    def require_starclean(self) -> None:
        """The scheduler needs it too, since it unpickles tasks."""
        with self._explained():
            self._workers()
            answers = self._client.run(version, "starclean", on_error="return")
            found = {f"worker {worker}": answer for worker, answer in answers.items()}
            try:
                found["the scheduler"] = self._client.run_on_scheduler(version, "starclean")
            except ImportError as error:
                found["the scheduler"] = error
        for who, answer in found.items():
            # A worker that could not be asked has gone, and each task checks the version again.
            if answer != VERSION and isinstance(answer, str | ImportError):
                has = f"starclean {answer}" if isinstance(answer, str) else "no starclean"
                raise _refusal(self._address, f"{who} has {has}; install {VERSION} there")

    def free_workers(self) -> None:
        with suppress(OSError):  # the results are in
            names = [*(name for name, _ in self._sent.values()), *self._shares]
            self._client.run(tasks.forget, names, on_error="ignore")

    def count(self, graph: Graph, groups: Sequence[Sequence[Rule]], subjects: Array) -> list[Array]:
        """A `Counter`. Each share builds the tables again, so there are no more than are needed."""
        with self._explained():
            workers = self._workers()
            shares = max(min(math.ceil(len(workers) / max(len(groups), 1)), len(subjects)), 1)
            parts = np.array_split(subjects, shares)
            counts = self._counts(graph, [Count(g, p) for g in groups for p in parts], workers)
        starts = range(0, len(counts), shares)
        return [np.concatenate(counts[start : start + shares], axis=2) for start in starts]

    def _counts(self, graph: Graph, works: Sequence[Count], workers: list[str]) -> list[Array]:
        name, pages = self._pages(graph)
        futures = [
            self._submit(worker, tasks.count, pickle.dumps(work), name, *pages)
            for work, worker in zip(works, itertools.cycle(workers))
        ]
        return [self._result(future) for future in futures]

    def _submit(self, worker: str, task: Callable[..., bytes], *arguments: Any) -> Any:
        return self._client.submit(
            task, VERSION, *arguments, key=f"starclean_{task.__name__}-{uuid.uuid4().hex}",
            workers=[worker], allow_other_workers=True,
        )  # fmt: skip

    def workers(self) -> list[str]:
        with self._explained():
            return self._workers()

    def start(self, worker: str, parts: Iterable[bytes]) -> Any:
        """Send a share, a little at a time, and have it judged. Return the future of that."""
        name, count = uuid.uuid4().hex, 0
        self._shares.append(name)
        for some in _gathered(parts):
            count += len(some)
            with self._explained():
                answers = self._client.run(
                    tasks.receive, name, some, workers=[worker], on_error="return"
                )
            if isinstance(answer := answers[worker], OSError):
                break  # the worker is lost, and the task will say where it has gone instead
            if answer:
                raise _refusal(self._address, f"worker {worker}: {answer}")
        with self._explained():
            return self._submit(worker, tasks.judge, name, count)

    def finish(
        self, future: Any, parts: Callable[[], Iterable[bytes]], wait: Callable[[], None]
    ) -> Done:
        """Send the share again if its task has come to another worker."""
        for tries in itertools.count(1):
            with self._explained():
                result = self._result(future, wait)
            if isinstance(result, Done):
                return result
            if tries == _MOST_TRIES:
                break
            future = self.start(result.worker, parts())
        raise _refusal(self._address, _TOO_LARGE)

    def _pages(self, graph: Graph) -> tuple[str, list[Any]]:
        """The scheduler keeps a task's arguments, while scattered data dies with its workers."""
        if graph not in self._sent:
            name, pages = tasks.packed(graph)
            futures = [
                self._client.submit(bytes, page, key=f"starclean_page-{name}-{number}")
                for number, page in enumerate(pages)
            ]
            self._sent[graph] = name, futures
        return self._sent[graph]

    def _result(self, future: Any, wait: Callable[[], None] = lambda: None) -> Any:
        """Wait only while there are workers. The last can also die with the result on it."""
        fetching_s, pickled = PATIENCE_S, None
        while pickled is None:
            try:
                future.exception(timeout=_LOOK_EVERY_S)
                fetching_s *= 2
                pickled = future.result(timeout=fetching_s)
            except TimeoutError:
                if future.status == "error":  # the task's own
                    raise
                self._workers()
                wait()
        result = pickle.loads(pickled)
        if isinstance(result, InputError):
            raise _refusal(self._address, str(result))
        return result

    def _workers(self) -> list[str]:
        deadline = time.monotonic() + PATIENCE_S
        while not (workers := self._client.nthreads()):
            if time.monotonic() > deadline:
                cause = f"it has had no workers for {PATIENCE_S:g} s; start some with `dask worker`"
                raise _refusal(self._address, cause)
            time.sleep(_LOOK_EVERY_S / 5)
        return sorted(workers)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except KilledWorker:
            raise _refusal(self._address, _TOO_LARGE) from None
        except Exception as error:  # with a traceback, `check` would exit as it does on violations
            is_lost = isinstance(error, CancelledError) or self._client.status != "running"
            failure = f"the work failed: {type(error).__name__}: {error}"
            raise _refusal(
                self._address, "the scheduler was lost" if is_lost else failure
            ) from error


def _refusal(address: str, cause: str) -> InputError:
    return InputError(printable(f"--scheduler {address}: {cause}"))


def _gathered(parts: Iterable[bytes]) -> Iterator[list[bytes]]:
    some, size = [], 0
    for part in parts:
        some.append(part)
        if (size := size + len(part)) >= _BYTES_AT_ONCE:
            yield some
            some, size = [], 0
    yield from [some] if some else ()
