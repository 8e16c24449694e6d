"""Runs the cross-star tasks of `check` and `discover` on Dask. docs/cluster.md describes it."""

import itertools
import logging
import math
import pickle
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.jit import Array
from ...pipeline.api import Outcome, Source, loaded
from ...pipeline.engine import Engine, ts_of_step
from ...pipeline.execution.stages import Share
from ...pipeline.rules.syntax import Apply, Function, Rule
from ...pipeline.state.announced import Announced, Findings
from ...storage.errors import InputError, printable
from ...storage.memory.graph import Graph
from ...storage.reading.inputs import Inputs
from ..config import EngineSettings
from . import tasks
from .tasks import VERSION, Check, Count

PATIENCE_S = 15.0  # for the scheduler to answer, and for a first worker or one after the last
_LOOK_EVERY_S = 0.5

log = logging.getLogger("starclean")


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
    """A graph is sent when it is first used, and must not change afterwards."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._sent: dict[Graph, tuple[str, list[Any]]] = {}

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
            names = [name for name, _ in self._sent.values()]
            self._client.run(tasks.forget, names, on_error="ignore")

    def count(self, graph: Graph, groups: Sequence[Sequence[Rule]], subjects: Array) -> list[Array]:
        """A `Counter`. Each share builds the tables again, so there are no more than are needed."""
        with self._explained():
            workers = self._workers()
            shares = max(min(math.ceil(len(workers) / max(len(groups), 1)), len(subjects)), 1)
            parts = np.array_split(subjects, shares)
            counts = self._run(graph, [Count(g, part) for g in groups for part in parts], workers)
        starts = range(0, len(counts), shares)
        return [np.concatenate(counts[start : start + shares], axis=2) for start in starts]

    def checked(
        self,
        rules: Iterable[Rule],
        sources: Iterable[Source],
        inputs: Inputs,
        settings: EngineSettings,
    ) -> Outcome:
        """Give the violations that `evaluated` does. The outcome's engine has judged nothing."""
        rules = [rule for rule in rules if not rule.predicts]
        engine = Engine(
            map(_with_absolute_paths, rules), rounds=1, announced=Announced(keeps=False)
        )
        models = engine.stages.view.models
        models.require_all()
        digests = {f: tasks.digest_of(f) for f, _ in models.functions if f.path}
        graph = loaded(sources, inputs, engine.graph)
        with self._explained():
            workers = self._workers()
            checks = [
                Check(group, Share(number, len(workers)), settings, digests)
                for group in engine.independent_groups()
                for number in range(len(workers))
            ]
            results = self._run(graph, checks, workers)
        findings = Findings()
        failures: dict[str, str] = {}
        for found, failed in results:
            findings.states |= found
            failures |= failed
        for failure in failures.values():
            log.error("%s", failure)
        return Outcome(
            engine, engine.announced.announce(findings, ts_of_step(graph.end_step()[1])), []
        )

    def _run(self, graph: Graph, works: Sequence[Count | Check], workers: list[str]) -> list[Any]:
        name, pages = self._pages(graph)
        # Left to itself, Dask keeps tasks where the pages are.
        futures = [
            self._client.submit(
                tasks.run, VERSION, pickle.dumps(work), name, *pages,
                key=f"starclean_{type(work).__name__.lower()}-{uuid.uuid4().hex}",
                workers=[worker], allow_other_workers=True,
            )
            for work, worker in zip(works, itertools.cycle(workers))
        ]  # fmt: skip
        return [self._result(future) for future in futures]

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

    def _result(self, future: Any) -> Any:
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
            cause = "one task has ended several workers; each needs memory for the whole graph"
            raise _refusal(self._address, cause) from None
        except Exception as error:  # with a traceback, `check` would exit as it does on violations
            is_lost = isinstance(error, CancelledError) or self._client.status != "running"
            failure = f"the work failed: {type(error).__name__}: {error}"
            raise _refusal(
                self._address, "the scheduler was lost" if is_lost else failure
            ) from error


def _refusal(address: str, cause: str) -> InputError:
    return InputError(printable(f"--scheduler {address}: {cause}"))


def _with_absolute_paths(rule: Rule) -> Rule:
    """A worker has a working folder of its own."""

    def placed(function: Function | None) -> Function | None:
        if function and function.path:
            return replace(function, path=str(Path(function.path).absolute()))
        return function

    def moved(part: Any) -> Any:
        if not isinstance(part, Apply):
            return part
        arguments = tuple(map(moved, part.arguments))
        return replace(part, arguments=arguments, function=placed(part.function))

    where = tuple(map(moved, rule.where))
    return replace(rule, where=where, then=moved(rule.then), best=moved(rule.best))
