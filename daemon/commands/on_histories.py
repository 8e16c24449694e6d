"""The commands on a history of readings: `clean`, and what `discover --series` does."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...storage.errors import InputError, printable
from ...storage.reading.options import ReadOptions
from .on_files import Rounds, RuleFile, Scheduler
from .progress import progress
from .read_options import reads_files
from .shared import Files, Format, Models, rules_in, settings_in

if TYPE_CHECKING:
    from ...pipeline.cleaning.cleaner import Cleaner
    from ...pipeline.rules.syntax import Rule
    from ...storage.reading.readings import Readings


@reads_files
def clean(
    rules: RuleFile,
    files: Files,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the rows back, with clean values and marks."),
    ] = None,
    report: Annotated[
        str | None, typer.Option(metavar="FILE.html", help="Write a page that plots each series.")
    ] = None,
    hindsight: Annotated[
        bool,
        typer.Option("--hindsight", help="Mark a fault from its start, and fill short gaps."),
    ] = False,
    reasons: Annotated[
        bool, typer.Option("--reasons", help="Give --out a column of the rules behind each mark.")
    ] = False,
    output: Annotated[
        Format, typer.Option("--format", help="A summary, or a JSON line for each marked reading.")
    ] = Format.text,
    rounds: Rounds = 32,
    config: Models = None,
    scheduler: Scheduler = None,
    *,
    reading: ReadOptions,
) -> None:
    """Judge every reading of a history at its own time. None of the files is changed."""
    import msgspec

    from ...pipeline.api import clock_for
    from ...pipeline.cleaning.outputs import Marks, events_of
    from ...storage.reading.readings import Readings
    from ...storage.report.report import Report
    from ...storage.report.summary import Summary
    from ...storage.writing.cleaned import check_output, write_cleaned

    _check_targets(out, report, [rules, *files], output)
    parsed, marks = rules_in(rules, config), Marks()
    zone = clock_for(
        None, 0, reading.zone or (settings_in(config).time.zone if config else None)
    ).zone
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`
    with progress(names_parts=False) as say, _cleaning(parsed, scheduler, say) as cleaner_of:
        say("reading")
        readings = Readings(files, reading)
        if out:
            check_output(readings, out)
        cleaner = cleaner_of(readings=readings, rounds=rounds, zone=zone, hindsight=hindsight)
        title = ", ".join(Path(file).name for file in files[:3]) + " and more" * (len(files) > 3)
        page = Report(title, cleaner.meanings, readings.units, zone) if report else None
        summary, encode = page.summary if page else Summary(), msgspec.json.Encoder().encode_lines
        for judged in cleaner.judged(lambda: say(f"cleaning, {_share(readings)}")):
            (page or summary).add(judged)
            if out:
                marks.add(judged)
            if output is Format.jsonl:
                sys.stdout.buffer.write(encode(events_of(judged)))
        say("writing")
        if out:
            found = cleaner.as_judged(marks.in_order())
            write_cleaned(readings, out, cleaner.attributes, found, reasons=reasons)
        if page and report:
            page.write(report)
    sys.stdout.flush()
    cleaner.warn()
    written = " and ".join(path for path in (out, report) if path and path != "-")
    lines = [*summary.lines(), *["", printable(f"Wrote {written}.")] * bool(written)]
    print("\n".join(lines), file=sys.stderr if output is Format.jsonl or out == "-" else sys.stdout)


@contextmanager
def _cleaning(
    rules: "list[Rule]", scheduler: str | None, say: Callable[[str], None]
) -> "Iterator[Callable[..., Cleaner]]":
    if scheduler is None:
        from ...pipeline.cleaning.cleaner import Cleaner
        from ...pipeline.warmup import compiling_ahead

        with compiling_ahead():
            yield partial(Cleaner, rules)
        return
    from ...pipeline.sharing.cleaning import SharedCleaner
    from ..cluster.client import connected
    from ..cluster.workers import DaskWorkers
    from ..config import EngineSettings

    with connected(scheduler) as cluster:
        workers = DaskWorkers(cluster, rules, EngineSettings(backend="cpu"), say)
        yield partial(SharedCleaner, workers.rules, workers=workers)


def discover_series(
    files: list[str] | None, config: Path | None, out: Path, reading: ReadOptions
) -> None:
    """With no files, learn from the readings that the daemon has kept."""
    from ...pipeline.discovery.series.learning import quantities_of
    from ...pipeline.discovery.series.limits import FEWEST_READINGS
    from ...pipeline.discovery.series.rule_file import rule_file
    from ...pipeline.discovery.series.traces import traces_of
    from ...pipeline.rules.parser import parse_rules
    from ...storage.files import written
    from ...storage.reading.readings import Readings
    from .kept_traces import kept_traces

    with progress(names_parts=False) as say:
        say("reading")
        if files:
            readings = Readings(files, reading)
            traces = traces_of(readings, lambda: say(f"reading, {_share(readings)}"))
        else:
            traces = kept_traces(settings_in(config))
        quantities = quantities_of(traces, say)
    sensors = [sensor for each in quantities for sensor in each.sensors.values()]
    short = sum(not sensor.limits.silence for sensor in sensors)
    if short == len(sensors):
        print(f"No rules. No sensor has {FEWEST_READINGS} readings of a number.")
        raise typer.Exit(1)
    text = rule_file(quantities)
    count, related = len(parse_rules(text)), sum(len(each.lines) for each in quantities)
    with written(out) as file:
        file.write(text.encode())
    learned = f"{len(sensors) - short:,} series, of which {related:,} have neighbours"
    print(printable(f"Wrote {count} rule{'s' * (count > 1)} to {out}, for {learned}."))
    if short:
        print(
            f"{short:,} series have under {FEWEST_READINGS} readings, and get their kind's limits."
        )


def _share(readings: "Readings") -> str:
    return f"{100 * readings.done // max(readings.total or 1, readings.done)}%"


def _check_targets(out: str | None, report: str | None, read: list[str], output: Format) -> None:
    """Refuse before the work what would fail after it, or replace what was read."""
    from .export import check_target

    if out == "-" and output is Format.jsonl:
        raise InputError("--out - and --format jsonl would both write to standard output")
    if out:
        check_target(out, read)
    if report:
        path = Path(report).resolve()
        if path in {Path(each).resolve() for each in (*read, out or "-")}:
            raise InputError(
                printable(f"--report {report} would overwrite that file; name another")
            )
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(printable(f"--report {report}: name a file in a folder that exists"))
