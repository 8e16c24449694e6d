"""The whole search, within its time, and the rule file that it writes."""

import logging
import re
import shutil
import tempfile
from collections import Counter as Tally
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ...storage.errors import InputError, nearest_hint, printable
from ...storage.files import written
from ...storage.memory.graph import Graph
from ..rules.spelling import value_in_rule
from ..rules.syntax import ID
from .attributes import attribute_rules
from .counting import Counter, count_here
from .duplicates.merging import merge_rules
from .links.mining import edge_rules
from .populations import Facts
from .search import Candidate, Clock, Goals

_LINKING, _PROBING = 0.83, 0.9  # the shares of the time by which these parts must have ended

log = logging.getLogger("starclean")


class Found(NamedTuple):
    rules: list[Candidate]
    is_cut_short: bool


def discover(
    graph: Graph,
    out: Path,
    goals: Goals,
    *,
    count: Counter = count_here,
    report: Callable[[str], None] = lambda _: None,
) -> Found:
    """Write the rules to `out`, if there are any, and beside it the counts that they name."""
    clock, facts = Clock(goals.seconds, report), Facts(graph)
    _check(goals, facts)
    vertices = graph.arrays.vertices
    if None not in facts.labelled and (
        bare := (vertices["alive"] & (vertices["label"] == 0)).sum()
    ):
        log.warning("%s vertices have no label, and get only rules on edges", f"{bare:,}")
    populations = [*facts.populations.values()]
    large = [each for each in populations if len(each) >= goals.least_support(len(each))]
    rules = attribute_rules(facts, large, goals, count, clock)
    clock.share = _LINKING
    rules += edge_rules(facts, goals, clock)
    with tempfile.TemporaryDirectory() as folder:
        clock.share = _PROBING
        rules += merge_rules(
            populations if goals.matches else large, goals, Path(folder), out.stem, clock
        )
        if text := _file(rules, clock.has_cut_short):
            for counts in Path(folder).iterdir():
                if value_in_rule(counts.name) in text:
                    with written(out.with_name(counts.name)) as copy, counts.open("rb") as source:
                        shutil.copyfileobj(source, copy)
            with written(out) as file:
                file.write(text.encode())
    return Found(rules, clock.has_cut_short)


def _check(goals: Goals, facts: Facts) -> None:
    labels, names = [label for label in facts.labelled if label], [ID, *facts.cells, *facts.edges]
    for focus in goals.focus:
        label, _, name = focus.partition(".")
        if focus not in (*labels, *names) and not (label in labels and name in names):
            hint = nearest_hint(focus, [*labels, *names])
            raise InputError(
                printable(f"--focus: the data has no label or attribute `{focus}`{hint}")
            )
    named = [name for pair in goals.matches for name in pair]
    for name, vertex in zip(named, facts.graph.vertices_named(named).tolist(), strict=True):
        if not vertex:
            raise InputError(printable(f"--matches: there is no vertex `{name}`"))


def _file(rules: list[Candidate], is_cut_short: bool) -> str:
    parts, used = [], Tally[str]()
    for rule in sorted(rules, key=lambda rule: (rule.label or "", rule.target, -rule.support)):
        name = unused_name(rule.name, used)
        figures = [f"support {rule.support:,}"]
        figures += [] if rule.confidence is None else [f"confidence {rule.confidence:.3f}"]
        figures += ["where the usual confidence was lowered"] * rule.is_adapted
        figures *= rule.kind != "format"  # its remark counts the cells
        parts.append(
            f"// {'; '.join(filter(None, [', '.join(figures), rule.remark]))}\n{rule.text(name)}\n"
        )
    meaning = "Support counts the vertices that keep a rule, and confidence is their share."
    return "\n".join([head_of(meaning, is_cut_short=is_cut_short), *parts]) if parts else ""


def unused_name(wish: str, used: Tally[str]) -> str:
    name = re.sub(r"\W+", "_", wish).strip("_")[:100]
    name = name if re.match(r"[^\W\d]", name) else f"_{name}"
    while used[name]:
        used[name] += 1
        name = f"{name}_{used[name]}"
    used[name] += 1
    return name


def head_of(*figures: str, is_cut_short: bool) -> str:
    first = "These hold on the data that they were found in. Read each before you rely on it."
    last = ["The time ran out, so there may be more."] * is_cut_short
    return "".join(f"// {line}\n" for line in (first, *figures, *last))
