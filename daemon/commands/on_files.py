"""The commands that need no daemon."""

import itertools
import signal
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...storage.errors import InputError, printable
from ...storage.reading.options import ReadOptions
from ..monitoring.watch import watch
from .read_options import reads_files
from .shared import Files, Format, GraphVersion, Models, rules_in, settings_in

if TYPE_CHECKING:
    from ...pipeline.api import Clock, Outcome
    from ...pipeline.engine import Engine
    from ...pipeline.rules.syntax import Rule
    from ...storage.reading.inputs import Inputs
    from ..config import EngineSettings

_NO_TIMES = (
    "rules on time find no `ts` in the data, or only future ones; a table's times are named with "
    "--time COLUMN, and `starclean clean` finds them by itself"
)


class Backend(StrEnum):
    auto = "auto"
    cpu = "cpu"
    gpu = "gpu"


RuleFile = Annotated[str, typer.Argument(metavar="RULES", help="A file of rules.")]
Output = Annotated[Format, typer.Option("--format", help="Words, or one JSON event a line.")]
Rounds = Annotated[int, typer.Option(min=1, help="The most rounds in a phase of the chase.")]
Processor = Annotated[Backend, typer.Option(help="auto uses a GPU for tasks that repay it.")]
Until = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Let time pass to this `ts`, or `now`, after the last update."
    ),
]
Lateness = Annotated[
    int, typer.Option(min=0, help="How late an update may come, for rules on time.")
]
Budget = Annotated[
    int | None,
    typer.Option(
        min=0,
        help="Tables beyond this spill to the temporary folder; 0 is no limit. "
        "By default they get the memory that is left.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Judge on this Dask cluster.")
]


@reads_files
def check(
    rules: RuleFile,
    files: Files,
    output: Output = Format.text,
    pairs: Annotated[
        bool, typer.Option("--pairs", help="List every disagreeing subject and partner instead.")
    ] = False,
    backend: Processor = Backend.auto,
    host_budget_mb: Budget = None,
    config: Models = None,
    scheduler: Scheduler = None,
    until: Until = None,
    lateness_s: Lateness = 10,
    *,
    reading: ReadOptions,
) -> None:
    """Print the violations in the files' graph. Exit 1 if there are any."""
    from ...pipeline.api import clock_for, without_fixes

    if pairs and scheduler is not None:
        raise InputError("--pairs runs on one machine only: leave out --scheduler")
    parsed = without_fixes(rules_in(rules, config))
    inputs, clock = _inputs(reading, parsed), clock_for(until, lateness_s, _zone(reading, config))
    if scheduler is not None:
        found = _checked_on(scheduler, parsed, files, inputs, clock, backend, host_budget_mb)
        _print(found, output, "violation", "violations")
        raise typer.Exit(1 if found else 0)
    outcome = _evaluated(parsed, files, inputs, 1, clock, backend, host_budget_mb)
    if pairs:
        _print(outcome.engine.pairs(), output, "disagreeing pair", "disagreeing pairs")
    else:
        _print(outcome.violations, output, "violation", "violations")
    raise typer.Exit(1 if outcome.violations else 0)


@reads_files
def fix(
    rules: RuleFile,
    files: Files,
    output: Output = Format.text,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also write the data with its fixes; a table stays one."),
    ] = None,
    graph: Annotated[GraphVersion, typer.Option(help="What --out gets.")] = "clean",
    rounds: Rounds = 32,
    backend: Processor = Backend.auto,
    host_budget_mb: Budget = None,
    config: Models = None,
    until: Until = None,
    lateness_s: Lateness = 10,
    *,
    reading: ReadOptions,
) -> None:
    """Print the fixes for the files' graph. None of those files is changed."""
    from ...pipeline.api import clock_for
    from ...storage.reading.inputs import Inputs
    from .export import check_target, write_fixed

    if out:
        check_target(out, [rules, *files])
    parsed, clock = rules_in(rules, config), clock_for(until, lateness_s, _zone(reading, config))
    inputs = Inputs(reading, keeps_tables=True) if out else _inputs(reading, parsed)
    outcome = _evaluated(parsed, files, inputs, rounds, clock, backend, host_budget_mb)
    if out:
        write_fixed(outcome.engine.graph, outcome.fixes, inputs, files, graph, out)
    if out != "-":
        _print(outcome.fixes, output, "fix", "fixes")


@reads_files
def replay(
    rules: RuleFile,
    files: Files,
    output: Output = Format.text,
    rounds: Rounds = 32,
    config: Models = None,
    until: Until = None,
    lateness_s: Lateness = 10,
    *,
    reading: ReadOptions,
) -> None:
    """Print the events that the daemon would send, line by line."""
    from ...pipeline.api import clock_for, replayed
    from ...pipeline.engine import Engine
    from ...pipeline.warmup import compiling_ahead

    parsed, clock = rules_in(rules, config), clock_for(until, lateness_s, _zone(reading, config))
    inputs = _inputs(reading, parsed)
    if "-" not in files:
        watch.expect_an_end()
    with compiling_ahead():
        engine = Engine(parsed, rounds=rounds, lateness_s=lateness_s, zone=clock.zone)
        events = replayed(engine, files, inputs, clock.until_s)
        _print(events, output, "event", "events", live="-" in files)
    inputs.finish()
    _warn(parsed, engine)
    _point_to_clean(parsed, inputs)


def plan(rules: RuleFile, config: Models = None) -> None:
    """Show how the rules will be run, and warn of one that compares all pairs."""
    from ...pipeline.explain.plan import describe

    parsed = rules_in(rules, config)
    paragraphs = ("\n".join(map(printable, lines)) for lines in describe(parsed))
    print("\n\n".join(paragraphs), flush=True)
    _warn(parsed)


def _inputs(reading: ReadOptions, rules: "list[Rule]") -> "Inputs":
    """These are for a command that shows nothing but what the rules find."""
    from ...pipeline.advice.reads import scopes_of
    from ...pipeline.rules.syntax import reads_of
    from ...storage.reading.inputs import Inputs

    inputs, scopes = Inputs(reading), [scope for rule in rules for scope in scopes_of(rule)]
    tables = (part.table for scope in scopes for part in scope.parts if part.table)
    needed = {read.attribute for scope in scopes for read in reads_of(*scope.expressions)}
    inputs.needed = needed.union(*(table.attributes for table in tables))
    return inputs


def _zone(reading: ReadOptions, config: Path | None) -> str | None:
    return reading.zone or (settings_in(config).time.zone if config else None)


def _engine_settings(backend: Backend, host_budget_mb: int | None) -> "EngineSettings":
    from ..config import EngineSettings

    budget = "auto" if host_budget_mb is None else host_budget_mb
    return EngineSettings(backend=backend.value, host_budget_mb=budget)


def _evaluated(
    rules: "list[Rule]",
    files: list[str],
    inputs: "Inputs",
    rounds: int,
    clock: "Clock",
    backend: Backend,
    host_budget_mb: int | None,
) -> "Outcome":
    from ...pipeline.api import evaluated
    from ...pipeline.warmup import compiling_ahead

    # Nothing needs saving, and an exception would have to wait for kernels and threads.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    watch.expect_an_end()
    with compiling_ahead():
        settings = _engine_settings(backend, host_budget_mb)
        outcome = evaluated(rules, files, rounds, settings.tuning(), inputs, clock)
    _warn(rules, outcome.engine)
    _point_to_clean(rules, inputs, outcome.engine.graph.timed_count)
    return outcome


def _checked_on(
    scheduler: str, rules: "list[Rule]", files: list[str], inputs: "Inputs", clock: "Clock",
    backend: Backend, host_budget_mb: int | None,
) -> list[dict[str, Any]]:  # fmt: skip
    from ...pipeline.sharing.checking import checked
    from ..cluster.client import connected
    from ..cluster.workers import DaskWorkers
    from .progress import progress

    settings = _engine_settings(backend, host_budget_mb)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with connected(scheduler) as cluster, progress(names_parts=False) as say:
        say("reading")
        workers = DaskWorkers(cluster, rules, settings, say)
        found = checked(workers.rules, files, inputs, clock, workers)
    for warning in [*found.warnings, *[_NO_TIMES] * found.lacks_times]:
        print(printable(f"starclean: {warning}"), file=sys.stderr)
    _point_to_clean(rules, inputs, int(inputs.timed_values) - found.overwritten)
    return found.violations


def _point_to_clean(rules: "list[Rule]", inputs: "Inputs", kept: int | None = None) -> None:
    """`kept` is how many values with a time the graph has, where only those were judged."""
    looks_back = any(rule.uses_time for rule in rules)
    if inputs.without_ids and (looks_back or kept is None):
        note = (
            f"each row of {inputs.without_ids[0]} is a vertex of its own, so no vertex has two "
            "readings; name the ids with --id, or use `starclean clean`, which reads it as one "
            "station"
        )
    elif kept is not None and inputs.timed_values > kept:
        note = (
            "only the last reading of each id was judged, and not the earlier ones; "
            "`starclean clean` judges every reading"
        )
    elif kept and looks_back and inputs.timed_values == kept:
        note = (
            "the rules look back in time, but no vertex has two readings; to judge a history, "
            "use `starclean clean`"
        )
    else:
        return
    print(printable(f"starclean: {note}"), file=sys.stderr)


def _warn(rules: "list[Rule]", engine: "Engine | None" = None) -> None:
    from ...pipeline.advice.adviser import Adviser

    view = engine.stages.view if engine else None
    warnings = [each.text for each in Adviser(rules).advice(engine and engine.graph, view)]
    if engine and engine.clock and engine.graph.vertex_count and not engine.history.is_timed:
        warnings.append(_NO_TIMES)
    for warning in warnings:
        print(printable(f"starclean: {warning}"), file=sys.stderr)


def _print(
    events: Iterable[dict[str, Any]], output: Format, one: str, many: str, *, live: bool = False
) -> None:
    import msgspec

    from ..text.events import in_words

    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`, as other tools do
    more = 1000 if isinstance(events, list) else 0  # an iterator can wait, or end in an error
    count, events, encode = 0, iter(events), msgspec.json.Encoder().encode_lines
    for event in events:
        some = [event, *itertools.islice(events, more)]
        count += len(some)
        if output is Format.jsonl:
            sys.stdout.buffer.write(encode(some))
        else:
            print("\n".join(map(in_words, some)))
        if live:
            sys.stdout.flush()
    if output is Format.text:
        print(f"{count or 'No'} {one if count == 1 else many}.")
    sys.stdout.flush()
