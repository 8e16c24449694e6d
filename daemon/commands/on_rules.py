"""The commands that find rules, and what rules need."""

import functools
import itertools
import json
import re
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...storage.errors import InputError, printable
from ...storage.reading.options import ReadOptions
from ..monitoring.watch import watch
from .on_files import Backend, Processor
from .on_histories import discover_series
from .progress import progress
from .read_options import reads_files
from .remarks import say
from .shared import BY_DEFAULT, Files, Format, rules_in, settings_in

if TYPE_CHECKING:
    from ...pipeline.discovery.events.chronicle import Chronicle
    from ...storage.memory.graph import Graph

FilesOrStore = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILE...]", help="The data; with none, the store of --config."),
]
StoreConfig = Annotated[
    Path | None, typer.Option(metavar="FILE", help=f"Names the store. {BY_DEFAULT}")
]


@reads_files
def discover(
    out: Annotated[Path, typer.Option(metavar="RULES", help="The rule file to write.")],
    files: FilesOrStore = None,
    config: StoreConfig = None,
    series: Annotated[
        bool,
        typer.Option("--series", help="Learn each sensor's limits from a history of readings."),
    ] = False,
    focus: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only rules on this label, attribute or edge; id: merges."
        ),
    ] = None,
    support: Annotated[
        int | None,
        typer.Option(min=3, help="The fewest vertices that keep a rule; by default 5%, or 20."),
    ] = None,
    confidence: Annotated[
        float | None,
        typer.Option(min=0.01, max=1, help="Their least share; 0.9, or less for very dirty data."),
    ] = None,
    size: Annotated[int, typer.Option(min=1, max=4, help="The most conditions in a rule.")] = 2,
    matches: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table whose two columns have ids of duplicates."),
    ] = None,
    ask: Annotated[
        bool, typer.Option("--ask", help="Ask about the most telling cases, and save the answers.")
    ] = False,
    horizon: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Find rules that predict this far ahead."),
    ] = None,
    seconds: Annotated[float, typer.Option(min=0, help="The time for the search.")] = 600,
    force: Annotated[bool, typer.Option("--force", help="Replace the rule file.")] = False,
    backend: Processor = Backend.auto,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Count candidates on this Dask cluster.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Find the rules that the data mostly keeps. Exit 1 if there are none."""
    from ...pipeline.discovery.counting import count_here
    from ...pipeline.discovery.events.mining import discover as search_events
    from ...pipeline.discovery.mining import discover as search
    from ...pipeline.discovery.search import Goals
    from ...pipeline.gpu.start import open_gpu
    from ...pipeline.tuning import usable_cores
    from ...pipeline.warmup import compiling_ahead
    from .asking import answers_for, summary_of

    check_out(out, force=force)
    if backend is Backend.gpu and (series or horizon or scheduler):
        raise InputError("--backend gpu goes with none of --series, --horizon and --scheduler")
    if ask and (series or horizon):
        raise InputError("--ask goes with neither --series nor --horizon")
    if ask and "-" in (*(files or ()), matches):
        raise InputError(
            "--ask reads its answers from standard input, so the data must be in files"
        )
    if series and (focus or support or matches or horizon or scheduler):
        others = "--focus, --support, --matches, --horizon and --scheduler"
        raise InputError(f"--series goes with none of {others}")
    if series:
        if out.resolve() in {Path(file).resolve() for file in files or ()}:
            raise InputError(printable(f"--out {out} would overwrite the readings; name another"))
        return discover_series(files, config, out, reading)
    horizon_s = None if horizon is None else _horizon_s(horizon)
    if horizon_s and not files:
        raise InputError("--horizon needs files of updates, since a store keeps little of the past")
    if horizon_s and (matches or scheduler):
        raise InputError("--horizon goes with neither --matches nor --scheduler")
    known = _matches(matches) if matches else []
    goals = Goals(
        support=support,
        confidence=confidence or Goals.confidence,
        adapts=confidence is None,
        size=size,
        focus=focus or (),
        seconds=seconds,
        matches=known,
        answers=answers_for(out, asks=ask),
    )
    with compiling_ahead(), progress(is_live=not ask) as report, ExitStack() as stack:
        count, found = count_here, []
        if scheduler is not None:
            from ..cluster.client import connected

            count = stack.enter_context(connected(scheduler)).count
        elif not horizon_s:
            count = functools.partial(count_here, gpu=open_gpu(backend.value, 0, usable_cores()))
        report("reading")
        if horizon_s and files:
            chronicle = _chronicle_of(files, reading)
            rules, is_cut_short = search_events(chronicle, out, horizon_s, goals, report)
        else:
            graph = graph_of(files, config, reading)
            rules, is_cut_short = search(graph, out, goals, count=count, report=report)
            found = rules
    if summary := summary_of(goals.answers):
        print(printable(summary))
    notices = dict.fromkeys(rule.notice for rule in found if rule.notice)
    for notice in (
        *notices,
        *["For such dirty data, the confidence was lowered."] * any(r.is_adapted for r in found),
    ):
        print(printable(notice))
    late = " The time ran out; --seconds gives it more." * is_cut_short
    if not rules:
        print(f"No rules.{late or ' For very dirty data, try a lower --confidence.'}")
        raise typer.Exit(1)
    print(printable(f"Wrote {len(rules)} rule{'s' * (len(rules) > 1)} to {out}.{late}"))
    merging = [rule for rule in found if rule.kind == "duplicate"]
    for rule in merging:
        print(printable(f"{rule.name}: {rule.remark}."))
    if not all(rule.fixes for rule in merging):
        print("To see the entities first, run `starclean resolve` with these rules and this data.")


@reads_files
def resolve(
    rules: Annotated[str, typer.Argument(metavar="RULES", help="Its merge rules are used.")],
    files: FilesOrStore = None,
    match: Annotated[str, typer.Option(metavar="PATTERN", help="Selects vertices, as x.")] = "(x)",
    where: Annotated[str, typer.Option(metavar="CONDITIONS", help="As in: x.year = 2024")] = "",
    limit: Annotated[int | None, typer.Option(min=1, help="Stop after so many entities.")] = None,
    min_overlap: Annotated[
        float, typer.Option(min=0, max=1, help="Compare no texts that share less of their words.")
    ] = 0,
    output: Annotated[Format, typer.Option("--format", help="Words, or JSON lines.")] = Format.text,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=f"Names the store. {BY_DEFAULT} If given, it also names the models.",
        ),
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Print the entities of the selected vertices, each as soon as it is certain."""
    from ...pipeline.advice.adviser import name_warnings
    from ...pipeline.resolution.resolver import Resolver, Steps, merges
    from ...pipeline.rules.parser import parse_rules
    from ...pipeline.warmup import compiling_ahead

    text = f"rule selection match {match}{f' where {where}' if where else ''}\nthen x.id is null"
    selection = parse_rules(
        text, "--match and --where", (), settings_in(config).functions if config else ()
    )
    parsed, count = rules_in(rules, config), 0
    if not any(map(merges, parsed)):
        parsed = [*filter(merges, (replace(rule, fix="vote") for rule in parsed))]
        if parsed:
            say("the merge rules have `fix none`; these are the entities that they would give")
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`
    watch.expect_an_end()
    with compiling_ahead():
        graph = graph_of(files, config, reading)
        warnings = name_warnings([*selection, *filter(merges, parsed)], graph)
        warnings += ["ground truth is not read here, only reported values"] * bool(
            graph.truth_count
        )
        for warning in warnings:
            print(printable(f"starclean: {warning}"), file=sys.stderr)
        resolver = Resolver(graph, parsed, selection[0], Steps(least_overlap=min_overlap))
        for members in itertools.islice(resolver.entities(), limit):
            ids, count = sorted(map(graph.id_of, members)), count + 1
            entity = {"type": "entity", "id": ids[0], "members": ids}
            print(
                json.dumps(entity) if output is Format.jsonl else printable(" = ".join(ids)),
                flush=True,
            )
    if output is Format.text:
        noun = "entity" if count == 1 else "entities"
        print(f"{count:,} {noun}, after {resolver.comparisons:,} comparisons.")


@reads_files
def count_tokens(
    files: Files,
    attribute: Annotated[list[str], typer.Option(metavar="NAME", help="Whose texts are counted.")],
    out: Annotated[str, typer.Option(metavar="FILE", help="The file of counts to write.")],
    unit: Annotated[
        Literal["words", "grams"], typer.Option(help="What texts are made of.")
    ] = "grams",
    force: Annotated[bool, typer.Option("--force", help="Replace the file.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Freeze how common each word or gram is, for `tfidf` in rules."""
    from ...pipeline.discovery.populations import Facts
    from ...pipeline.models import statistics

    if Path(out).is_file() and not force:
        raise InputError(printable(f"{out} exists; --force replaces it"))
    facts = Facts(graph_of(files, None, reading))
    for name in set(attribute) - facts.cells.keys():
        raise InputError(printable(f"--attribute: the data has no `{name}`"))
    texts = [text for name in attribute for text in facts.column(name, slice(None)).texts()]
    statistics.save(statistics.counted(texts, unit), out)
    print(f"Counted the {unit} of {len(texts):,} texts.", file=sys.stderr)


def check_out(out: Path, *, force: bool) -> None:
    """Refuse a file that could not be written, before the long work begins."""
    if out.exists() and not force:
        raise InputError(printable(f"{out} exists; --force replaces it"))
    if not out.parent.is_dir():
        raise InputError(printable(f"{out}: there is no folder {out.parent}"))


def graph_of(files: list[str] | None, config: Path | None, reading: ReadOptions) -> "Graph":
    """Read the files, or if there are none a copy of the store, which its daemon may be using."""
    from ...pipeline.api import loaded
    from ...storage.disk.backup import copy_of
    from ...storage.reading.inputs import Inputs

    if files:
        return loaded(files, Inputs(reading))
    with copy_of(Path(settings_in(config).store.path)) as store:
        return store.graph


def _horizon_s(text: str) -> int:
    from ...pipeline.rules.edges import LONGEST_S, UNITS_S

    found = re.fullmatch(r"([0-9]{1,10})([dhms])", text)
    if not found or not 0 < (seconds := int(found[1]) * UNITS_S[found[2]]) <= LONGEST_S:
        raise InputError(printable(f"--horizon: `{text}` is no duration such as 30s, 5m, 2h or 7d"))
    return seconds


def _chronicle_of(files: list[str], reading: ReadOptions) -> "Chronicle":
    from ...pipeline.api import applied
    from ...pipeline.discovery.events.chronicle import Chronicle
    from ...storage.memory.graph import Graph
    from ...storage.reading.inputs import Inputs

    return Chronicle(graph := Graph(), applied(files, Inputs(reading), graph))


def _matches(path: str) -> list[tuple[str, str]]:
    from ...storage.reading.sources import rows_of

    pairs = []
    for line, cells in rows_of(path):
        if len(ids := [*filter(None, cells)]) == 2:
            pairs.append((ids[0], ids[1]))
        elif ids:
            raise InputError(printable(f"{path}:{line}: a row of --matches has two ids"))
    if len(pairs) < 2:
        raise InputError(printable(f"{path}: --matches needs a header, and rows of two ids"))
    return pairs[1:]
