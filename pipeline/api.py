"""What `starclean check`, `fix` and `replay` do, as functions. docs/python.md describes them."""

import dataclasses
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, tzinfo
from os import PathLike
from typing import Any, NamedTuple

import msgspec

from ..kernels.jit import Array
from ..kernels.operators.series import SECOND
from ..storage.disk.history import History
from ..storage.errors import InputError, printable
from ..storage.files import Location
from ..storage.memory.graph import Graph
from ..storage.memory.writes import Batch, writes_of
from ..storage.messages.clock import drop_future_times
from ..storage.messages.timestamps import to_nanoseconds, zone_named
from ..storage.messages.updates import decode_all, payload_of
from ..storage.reading.inputs import Inputs
from .engine import Engine
from .execution.stages import Share
from .operators.lateness import DEFAULT_LATENESS_S, MOST_LATENESS_S
from .rules.parser import read_rules
from .rules.syntax import Rule
from .state.announced import Announced, Event, key_of
from .state.layers import DEFAULT_ROUNDS
from .tuning import Tuning

Rules = Location | Sequence[Rule]
Source = Location | Iterable[Any]
Time = str | float | None

_MESSAGES_AT_ONCE = 10_000


class Clock(NamedTuple):
    until_s: int | None = None  # to which time passes after the last message
    lateness_s: int = DEFAULT_LATENESS_S
    zone: tzinfo = UTC  # of the calendar


_PLAIN_CLOCK = Clock()


class Outcome(NamedTuple):
    engine: Engine
    violations: list[Event]
    fixes: list[Event]


def check(
    rules: Rules,
    *sources: Source,
    until: Time = None,
    lateness_s: int = DEFAULT_LATENESS_S,
    zone: str | None = None,
) -> list[Event]:
    """Return the open violations of the sources' graph."""
    return evaluated(
        without_fixes(rules), sources, clock=clock_for(until, lateness_s, zone)
    ).violations


def pairs(rules: Rules, *sources: Source) -> Iterator[Event]:
    """Yield every subject with each partner that disagrees with it."""
    return evaluated(without_fixes(rules), sources).engine.pairs()


def fix(
    rules: Rules,
    *sources: Source,
    rounds: int = DEFAULT_ROUNDS,
    until: Time = None,
    lateness_s: int = DEFAULT_LATENESS_S,
    zone: str | None = None,
) -> list[Event]:
    """Return the fixes that stand on the sources' graph."""
    return evaluated(
        rules_from(rules), sources, rounds, clock=clock_for(until, lateness_s, zone)
    ).fixes


def replay(
    rules: Rules,
    *sources: Source,
    rounds: int = DEFAULT_ROUNDS,
    until: Time = None,
    lateness_s: int = DEFAULT_LATENESS_S,
    zone: str | None = None,
) -> Iterator[Event]:
    """Evaluate after each message, and yield the events."""
    clock = clock_for(until, lateness_s, zone)
    engine = Engine(rules_from(rules), rounds=rounds, lateness_s=clock.lateness_s, zone=clock.zone)
    return replayed(engine, sources, Inputs(), clock.until_s)


def clock_for(until: Time, lateness_s: int, zone: str | None = None) -> Clock:
    if not (type(lateness_s) is int and 0 <= lateness_s <= MOST_LATENESS_S):
        raise InputError(f"the lateness is a whole number of seconds, from 0 to {MOST_LATENESS_S}")
    try:
        clock = Clock(None, lateness_s, zone_named(zone or "UTC"))
    except ValueError as error:
        raise InputError(f"`zone` {error}") from None
    if until is None:
        return clock
    with suppress(ValueError):
        until = float(until)
    try:
        return clock._replace(
            until_s=to_nanoseconds(time.time() if until == "now" else until) // SECOND
        )
    except ValueError as error:
        raise InputError(printable(str(error).replace("`ts`", "`until`"))) from None


def replayed(
    engine: Engine, sources: Iterable[Source], inputs: Inputs, until_s: int | None = None
) -> Iterator[Event]:
    engine.stages.view.models.require_all()
    inputs.by_time = True  # or an older row that comes later would be passed over
    messages = map(_believed, _read(sources, inputs.messages, 1))

    def steps() -> Iterator[list[Event]]:
        for message in messages:
            yield from engine.steps([message])
        yield from () if until_s is None else engine.wait_until(until_s)

    return itertools.chain.from_iterable(steps())


def without_fixes(rules: Rules) -> list[Rule]:
    return [dataclasses.replace(rule, fix="none") for rule in rules_from(rules)]


def evaluated(
    rules: Iterable[Rule],
    sources: Iterable[Source],
    rounds: int = DEFAULT_ROUNDS,
    tuning: Tuning | None = None,
    inputs: Inputs | None = None,
    clock: Clock = _PLAIN_CLOCK,
) -> Outcome:
    """Take all of the sources as one step. Only `for` and `clear after` follow them in time."""
    rules, inputs = [rule for rule in rules if not rule.predicts], inputs or Inputs()
    inputs.by_time = any(rule.uses_time for rule in rules)
    outcome = outcome_of(rules, batches_of(sources, inputs), rounds, tuning, clock, Graph())
    outcome.engine.stages.view.models.require_all()
    return outcome


def outcome_of(
    rules: Sequence[Rule], batches: Iterator[Batch], rounds: int, tuning: Tuning | None,
    clock: Clock, graph: Graph, share: Share | None = None,
) -> Outcome:  # fmt: skip
    """`graph` is empty, and takes the batches."""
    shared: Any = {"graph": graph, "history": History(graph), "lateness_s": clock.lateness_s}
    shared["zone"], shared["share"], clearing = clock.zone, share, list[Event]()
    if any(rule.lasts_s or rule.clears_s for rule in rules):
        past = Engine(without_fixes([r for r in rules if r.uses_time or r.cap]), **shared)
        past.stages.view.models.require_all()
        for batch in batches:
            deque(past.steps([batch]), 0)
        deque(past.wait_until(clock.until_s) if clock.until_s else (), 0)
        clearing = [
            msgspec.msgpack.decode(event)
            for (_, rule, subject), event in past.announced.standing.items()
            if past.history.is_clearing(rule, subject)
        ]
        del past
    engine = Engine(rules, rounds=rounds, announced=Announced(keeps=False), tuning=tuning, **shared)
    engine.stages.view.models.require_all()
    for batch in batches:
        engine.load([batch])
    if engine.clock and clock.until_s:
        engine.clock.jump(clock.until_s, False)
    events = engine.evaluate(engine.history.now_s or None)
    fixes = [event for event in events if event["type"] == "fix"]
    for seq, event in enumerate(fixes, 1):
        event["seq"] = seq
    violations = [event for event in events if event["type"] == "violation"]
    if clearing:
        in_order = enumerate(sorted(violations + clearing, key=key_of), 1)
        violations = [event | {"seq": seq} for seq, event in in_order]
    return Outcome(engine, violations, fixes)


def loaded(sources: Iterable[Source], inputs: Inputs, graph: Graph | None = None) -> Graph:
    graph = graph or Graph()
    for _ in applied(sources, inputs, graph):
        pass
    return graph


def applied(sources: Iterable[Source], inputs: Inputs, graph: Graph) -> Iterator[Array]:
    """Yield the writes of the sources, once the graph has them."""
    for batch in batches_of(sources, inputs):
        graph.apply(writes := writes_of([batch], graph.texts))
        yield writes


def batches_of(sources: Iterable[Source], inputs: Inputs) -> Iterator[Batch]:
    yield from map(_believed, _read(sources, inputs.batches, _MESSAGES_AT_ONCE))
    inputs.finish()


def _believed(batch: Batch) -> Batch:
    drop_future_times(batch)
    return batch


def rules_from(rules: Rules) -> Sequence[Rule]:
    if isinstance(rules, str) and "\n" in rules:
        raise InputError("`rules` is a path; for the text of rules, pass parse_rules(text)")
    if isinstance(rules, str | PathLike):
        return read_rules([rules])
    if not all(isinstance(rule, Rule) for rule in rules):
        raise TypeError("`rules` is one path, or what parse_rules returned")
    return rules


def _read(
    sources: Iterable[Source], read_files: Callable[..., Iterator[Batch]], at_once: int
) -> Iterator[Batch]:
    for are_files, group in itertools.groupby(sources, lambda s: isinstance(s, str | PathLike)):
        some = [*group]
        yield from read_files(*some) if are_files else _decoded(some, at_once)


def _decoded(sources: Iterable[Any], at_once: int) -> Iterator[Batch]:
    for source in sources:
        messages, first = iter([source] if isinstance(source, dict | bytes) else source), 1
        while True:
            payloads, unwritable = _payloads(itertools.islice(messages, at_once))
            batch, reasons = decode_all(payloads)
            for position, reason in (reasons | unwritable).items():
                raise InputError(f"message {first + position}: {reason}")
            if not payloads:
                break
            first += len(payloads)
            yield batch


def _payloads(messages: Iterable[Any]) -> tuple[list[bytes], dict[int, str]]:
    """Stop at a message that cannot be written, and give its position with the reason."""
    payloads = []
    for message in messages:
        payload = message.encode(errors="surrogatepass") if isinstance(message, str) else message
        try:
            payloads.append(payload if isinstance(payload, bytes) else payload_of(payload))
        except InputError as error:
            return payloads, {len(payloads): str(error)}
    return payloads, {}
