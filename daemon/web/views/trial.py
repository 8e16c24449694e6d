"""The subprocess that tries a rule on a copy of the store. A `Job` comes in, and JSON goes out."""

import heapq
import logging
import os
import shutil
import signal
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from ....pipeline.advice.adviser import Adviser
from ....pipeline.engine import Engine
from ....pipeline.rules.parser import parse_rules
from ....pipeline.rules.spelling import duration_in_rule
from ....pipeline.rules.syntax import TRUTH, Function, Rule, is_plain
from ....pipeline.tuning import Tuning
from ....storage.disk.backup import copy_of
from ....storage.errors import InputError, StoreError, printable
from ....storage.messages.timestamps import zone_named

_MOST_SHOWN, _NICENESS = 20, 5
_LOADED_KINDS = "python", "onnx", "embedding", "links"
_SOURCE = "trial"


class Job(msgspec.Struct, frozen=True):
    text: str
    store: str
    folder: str  # of the rule files
    functions: list[Function]  # of the configuration
    running: list[Function]  # those that the running rules call
    spans_s: dict[str, int]  # how much of each series the store has
    rounds: int
    lateness_s: int
    zone: str
    passed_s: int | None


def rules_of(job: Job) -> list[Rule]:
    """Parsing opens no file. Raises InputError, also if running the rules would open a new one."""
    source = str(Path(job.folder, _SOURCE))
    try:
        rules = parse_rules(job.text, source, functions=job.functions)
    except InputError as error:
        raise InputError(str(error).replace(printable(source), _SOURCE, 1)) from None
    for function in functions_in(rules):
        is_loaded = function.path or function.kind in _LOADED_KINDS
        if is_loaded and function not in (*job.functions, *job.running):
            raise InputError(
                printable(f"`{function.name}` would read a file that no running rule reads; ")
                + "try this rule with `starclean check` instead"
            )
    return rules


def functions_in(rules: list[Rule]) -> list[Function]:
    parts = (part for rule in rules for scope in rule.scopes for part in scope.parts)
    return [*dict.fromkeys(part.function for part in parts if part.function)]


def _outcome(job: Job) -> dict[str, Any]:
    rules = rules_of(job)
    with copy_of(Path(job.store)) as store:
        graph, history = store.graph, store.history
    engine = Engine(
        [replace(rule, lasts_s=0, clears_s=0) for rule in rules], rounds=job.rounds, graph=graph,
        history=history, lateness_s=job.lateness_s, zone=zone_named(job.zone),
        tuning=Tuning(threads=1),
    )  # fmt: skip
    engine.evaluate()
    for _ in engine.wait_until(job.passed_s) if job.passed_s else ():
        pass
    advice = Adviser(rules).advice(graph, engine.stages.view)
    standing, counts = engine.announced.standing, Counter[str]()
    for (kind, rule), count in engine.announced.counts.items():
        counts[kind] += count * (rule != TRUTH)

    def first(kind: str) -> list[Any]:
        keys = (key for key in standing if key[0] == kind)
        keys = heapq.nsmallest(_MOST_SHOWN + engine.announced.counts[kind, TRUTH], keys)
        events = (msgspec.msgpack.decode(standing[key]) for key in keys)
        return [event for event in events if event.get("rules") != [TRUTH]][:_MOST_SHOWN]

    return {
        "counts": counts,
        "first": {kind: first(kind) for kind in ("violation", "fix", "prediction")},
        "warnings": [*(each.text for each in advice), *engine.stages.view.models.errors.values()],
        "notes": [*_notes_on_time(job, rules, engine)],
    }


def _notes_on_time(job: Job, rules: list[Rule], engine: Engine) -> Iterator[str]:
    for rule in (rule for rule in rules if rule.lasts_s):
        yield (
            f"The trial does not wait for {duration_in_rule(rule.lasts_s)}. It counts all that "
            f"break {rule.name} now."
        )
    for name, table in engine.history.series.items():
        what, kept_s = name if is_plain(name) else "what it works out", job.spans_s.get(name)
        if kept_s is None:
            yield (
                f"The rule has no past yet: no running rule looks back on {what}, so the trial "
                "knows only the latest values. It may find more once it runs."
            )
        elif kept_s < table.span_s:
            yield (
                f"The rule has only a part of its past: it looks back on {what} for "
                f"{duration_in_rule(table.span_s)}, and {duration_in_rule(kept_s)} are kept."
            )


def _give_way() -> None:
    """The systemd unit denies the first of these."""
    with suppress(OSError):
        os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _end_with_daemon(scratch: str) -> None:
    """Standard input ends only if the daemon was killed."""
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(scratch, ignore_errors=True)
    os.kill(os.getpid(), signal.SIGKILL)


def _main(scratch: str) -> None:
    _give_way()
    logging.disable()
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a configured function may print
    line = sys.stdin.buffer.readline()
    threading.Thread(target=_end_with_daemon, args=[scratch], daemon=True).start()
    try:
        outcome = _outcome(msgspec.json.decode(line, type=Job))
    except (InputError, StoreError) as error:
        outcome = {"fault": str(error)}
    with answer:
        answer.write(msgspec.json.encode(outcome))


if __name__ == "__main__":
    _main(sys.argv[1])
