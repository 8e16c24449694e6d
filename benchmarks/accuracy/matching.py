"""Finds the records that are one thing, with no labels, with known matches and with answers.

All figures are of the pairs within the entities that the rules give.
"""

# pyright: reportMissingImports=false

import itertools
import random
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from starclean.pipeline.api import loaded
from starclean.pipeline.discovery.answers import Answer, Answers, Question
from starclean.pipeline.discovery.mining import discover
from starclean.pipeline.discovery.search import Goals
from starclean.pipeline.engine import Engine
from starclean.pipeline.resolution.resolver import Resolver, Steps
from starclean.pipeline.rules.parser import parse_rules, read_rules
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions

from ..support.scores import show
from . import duplicate_data

PUBLISHED = {
    "dblp-acm": "HyperBlocker 0.94, Ditto 0.98",
    "abt-buy": "pyJedAI, tuned, 0.947",
    "cora": "none to hand; the written rule jaccard(x.title, y.title) >= 0.6 has 0.87",
}

Pair = frozenset[str]


class Trial:
    """Runs discovery on some tables whose matches are known."""

    def __init__(
        self, tables: list[Path], options: ReadOptions, matches: set[Pair], rules: Path
    ) -> None:
        self._tables, self._options, self.matches, self.rules = tables, options, matches, rules

    def pairs(self, known: Iterable[Pair] = (), questions: int = 0) -> set[Pair]:
        """The questions are answered from the matches, with no mistakes."""
        asked = itertools.count()

        def answer(question: Question) -> Answer | None:
            is_match = frozenset((question.topic.vertex, question.topic.other)) in self.matches
            return ("yes" if is_match else "no") if next(asked) < questions else None

        goals = Goals(
            focus=["id"],
            matches=sorted((min(pair), max(pair)) for pair in known),
            answers=Answers(ask=answer if questions else None),
        )
        self.rules.write_text("")
        if not discover(loaded(self._tables, Inputs(self._options)), self.rules, goals).rules:
            return set()
        self.rules.write_text(self.rules.read_text().replace("\nfix none", ""))  # as its user would
        graph = loaded(self._tables, Inputs(self._options))
        entities = defaultdict[str, set[str]](set)
        for event in Engine(read_rules([self.rules]), graph=graph).evaluate():
            if event["type"] == "fix":
                entities[event["new"]] |= {event["vertex"], event["new"]}
        return _pairs_in(entities.values())

    def show_rules(self) -> None:
        for line in self.rules.read_text().splitlines():
            if line.startswith(("where", "best", "at most")):
                print(f"      {line}")


def _pairs_in(entities: Iterable[Iterable[str]]) -> set[Pair]:
    return {frozenset(pair) for entity in entities for pair in itertools.combinations(entity, 2)}


def report(data: Path, folder: Path) -> None:
    names = data.name.split("-")
    tables, is_within = [data / f"{name}.csv" for name in names], len(names) == 1
    lines = (data / "gt.csv").read_text().splitlines()[not is_within :]
    rows = (zip(names * (1 + is_within), re.findall(r"\d+", line), strict=True) for line in lines)
    matches = [[f"{name}:{n}" for name, n in row] for row in rows]
    options = ReadOptions(prefix_ids=True, id=["Entity Id"] * is_within)
    trial = Trial(tables, options, {*map(frozenset, matches)}, folder / "found.rules")
    show("discovered with no labels", free := trial.pairs(), trial.matches)
    trial.show_rules()
    if not is_within:
        _resolve(tables, trial.rules, trial.matches)
    for count in 10, 20:
        show(f"with up to {count} answers to --ask", trial.pairs(questions=count), trial.matches)
    random.Random(1).shuffle(matches)
    show("with 10 of the matches", trial.pairs(map(frozenset, matches[:10])), trial.matches)

    # Half of the entities teach, and half score. Records that have no match are halved too, so
    # that wrong pairs among them count in proportion.
    firsts: dict[str, str] = {}
    for pair in matches:
        for name in pair:
            firsts[name] = min(firsts.get(name, name), *pair)
    teaching = {*[*dict.fromkeys(firsts[first] for first, _ in matches)][::2]}

    def scored(pairs: set[Pair]) -> set[Pair]:
        leads = {p: min((n for n in p if n.startswith(names[0])), default=min(p)) for p in pairs}
        return {
            pair
            for pair, name in leads.items()
            if (firsts[name] not in teaching if name in firsts else int(name[-1]) % 2)
        }

    held_out = scored(trial.matches)
    show("on half of the entities: no labels", scored(free), held_out)
    show("  with the other half's matches", scored(trial.pairs(trial.matches - held_out)), held_out)
    trial.show_rules()


def report_made_up(folder: Path) -> None:
    for name, maker in duplicate_data.MAKERS.items():
        tables, entity_of = duplicate_data.write(maker(r := random.Random(1)), folder, r)
        entities = defaultdict[int, list[str]](list)
        for vertex, entity in entity_of.items():
            entities[entity].append(vertex)
        trial = Trial(tables, ReadOptions(), _pairs_in(entities.values()), folder / "found.rules")
        if trial.matches:
            show(name, trial.pairs(), trial.matches)
            show("  with up to 20 answers", trial.pairs(questions=20), trial.matches)
        else:
            print(f"  {name:58} {len(trial.pairs()):,} pairs, where there are none", flush=True)
    print()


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
