"""The command that trains a link prediction model."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...storage.errors import InputError, printable
from ...storage.reading.options import ReadOptions
from .on_rules import FilesOrStore, StoreConfig, check_out, graph_of
from .progress import progress
from .read_options import reads_files

if TYPE_CHECKING:
    from ...pipeline.discovery.links.training import Verdict


@reads_files
def train_links(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The model to write, as NAME.npz.")],
    files: FilesOrStore = None,
    config: StoreConfig = None,
    dimensions: Annotated[int, typer.Option(min=2, max=512, help="The size of a vector.")] = 32,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")] = 1,
    seconds: Annotated[float, typer.Option(min=0, help="The most time for training.")] = 600,
    force: Annotated[bool, typer.Option("--force", help="Replace the model.")] = False,
    *,
    reading: ReadOptions,
) -> None:
    """Train a model that scores missing edges. Exit 1 if it is no better than chance."""
    from ...pipeline.discovery.links.training import train
    from ...pipeline.discovery.search import Clock
    from ...pipeline.warmup import compiling_ahead

    if out.suffix != ".npz":
        raise InputError(printable(f"--out {out}: the name of a model ends in .npz"))
    check_out(out, force=force)
    with compiling_ahead(), progress() as report:
        report("reading")
        graph, clock = graph_of(files, config, reading), Clock(seconds, report)
        verdicts = train(graph, out, clock, dimensions=dimensions, seed=seed)
    late = " The time ran out before it was fully trained; --seconds gives it more."
    print(printable(f"Wrote {out}.{late * clock.has_cut_short}"))
    for line in *_figures(verdicts), *_advice(verdicts, out):
        print(printable(line))
    if not any(each.is_useful for each in verdicts):
        raise typer.Exit(1)


def _figures(verdicts: "list[Verdict]") -> Iterator[str]:
    from ...pipeline.discovery.links.training import THRESHOLD

    yield "It was tested on edges that it was not trained on."
    for each in sorted(verdicts, key=lambda each: -each.edges):
        yield ""
        yield f"{each.label}: held out {each.held_out:,} of {each.edges:,}."
        if each.wins is None:
            yield "  That is too few to test, so every pair scores 0."
            continue
        yield f"  It prefers such an edge to a false one {100 * each.wins:.0f} times in 100."
        if not each.is_useful:
            luck = "could be luck with so few" if each.wins > 0.7 else "is no better than chance"
            yield f"  That {luck}, so every pair scores 0."
        elif not each.found:
            yield f"  That beats chance, but it is never sure: none scores over {THRESHOLD}."
        else:
            old = f"{each.found:,} of them ({each.found / each.held_out:.0%})"
            yield f"  Over {THRESHOLD} it scores {old}, and about {each.new:,} pairs with no edge."


def _advice(verdicts: "list[Verdict]", out: Path) -> Iterator[str]:
    from ...pipeline.discovery.links.training import THRESHOLD
    from ...pipeline.discovery.populations import vertex
    from ...pipeline.rules.spelling import name_in_rule, value_in_rule

    yield ""
    if not (useful := [each for each in verdicts if each.is_useful]):
        yield "The model is no better than chance on this data. Do not use it."
        return
    best = max(useful, key=lambda each: (each.found / each.held_out, each.wins))
    path = json.dumps(str(out.resolve()), ensure_ascii=False)
    yield from f"""\
A score estimates the share of such pairs that have the edge.
To use the model, add this to the configuration:

[models.likely]
kind = "links"
path = {path}

This rule then reports the likely edges that are absent. Without `fix none` it adds them, so first
see whether they are really missing.

rule likely_edge
match {vertex("a", best.ends[0])}, {vertex("b", best.ends[1])}
where likely(a.id, {value_in_rule(best.label)}, b.id) > {THRESHOLD}
then (a)-[:{name_in_rule(best.label)}]->(b)
fix none""".split("\n")
