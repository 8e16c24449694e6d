"""Finds the records of two tables that are one thing. Half of the matches teach, and half score."""

# pyright: reportMissingImports=false

import json
import random
import re
from dataclasses import replace
from pathlib import Path

from starclean.pipeline.api import loaded
from starclean.pipeline.resolution.resolver import Resolver, Steps
from starclean.pipeline.rules.parser import parse_rules, read_rules
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions

from ..support.scores import show, starclean

PUBLISHED = {"dblp-acm": "HyperBlocker 0.94, Ditto 0.98", "abt-buy": "pyJedAI, tuned, 0.947"}

Pair = frozenset[str]


def report(data: Path, folder: Path) -> None:
    names = data.name.split("-")
    files = [*(data / f"{name}.csv" for name in names), "--prefix-ids"]
    rows = (re.findall(r"\d+", line) for line in (data / "gt.csv").read_text().splitlines()[1:])
    matches = [[f"{name}:{n}" for name, n in zip(names, row, strict=True)] for row in rows]
    random.Random(1).shuffle(matches)
    taught, held_out = matches[::2], {frozenset(pair) for pair in matches[1::2]}
    (folder / "matches.csv").write_text("".join(f"{a},{b}\n" for a, b in [("a", "b"), *taught]))
    # Records that have no match are halved too, so that wrong pairs among them count in proportion.
    known, matched = (
        {name for pair in taught for name in pair},
        {name for pair in matches for name in pair},
    )

    def scored(pairs: set[Pair]) -> set[Pair]:
        firsts = {
            pair: next((n for n in pair if n.startswith(names[0])), min(pair)) for pair in pairs
        }
        return {p for p, n in firsts.items() if n not in known and (n in matched or int(n[-1]) % 2)}

    rules, unlabelled = folder / "found.rules", ""
    for what, options in (
        ("no labels", []),
        ("half of the matches", ["--matches", folder / "matches.csv"]),
    ):
        if starclean(
            "discover", *files, "--focus", "id", "--out", rules, "--force", *options
        ).returncode:
            print(f"  discovered with {what}: no rules")
            continue
        rules.write_text(rules.read_text().replace("\nfix none", ""))  # as its user would
        lines = starclean("fix", rules, *files, "--format", "jsonl").stdout.splitlines()
        pairs = {frozenset((fix["vertex"], fix["new"])) for fix in map(json.loads, lines)}
        show(f"discovered with {what}", scored(pairs), held_out)
        unlabelled = unlabelled or rules.read_text()
        print(
            "".join(
                f"      {line}\n"
                for line in rules.read_text().splitlines()
                if line.startswith(("where", "best"))
            ),
            end="",
        )
    rules.write_text(unlabelled)
    _resolve([data / f"{name}.csv" for name in names], rules, {*map(frozenset, matches)})


def _resolve(tables: list[Path], rules: Path, matches: set[Pair]) -> None:
    """Run `resolve` with all of its steps, and without each. Its rule needs no labels."""
    graph = loaded(tables, Inputs(ReadOptions(prefix_ids=True)))
    [everyone], [rule] = parse_rules("rule all match (x) then x.id is null"), read_rules([rules])
    print(f"  resolve, without `best`: {'':20} recall  comparisons  recall after a tenth")
    tenth = None
    for what, steps in {
        "all steps": Steps(),
        "no blocking": Steps(blocking=False),
        "no scheduling": Steps(scheduling=False),
        "no transitivity": Steps(transitivity=False),
        "--min-overlap 0.1": Steps(least_overlap=0.1),
    }.items():
        resolver, found, curve = Resolver(graph, [replace(rule, best=None)], everyone, steps), 0, []
        for members in resolver.entities():
            ids = {*map(graph.id_of, members)}
            found += (
                sum(pair <= ids for pair in matches) if len(ids) > 2 else frozenset(ids) in matches
            )
            curve.append((resolver.comparisons, found / len(matches)))
        tenth = tenth or resolver.comparisons / 10
        early = max((recall for spent, recall in curve if spent <= tenth), default=0)
        print(
            f"    {what:42} {curve[-1][1]:.3f} {resolver.comparisons:12,}  {early:.3f}", flush=True
        )
