"""Scores discovered predictions on ICEWS14: how often the true event is among the first ten.

Rules are found in the training days. Each later event is asked for twice, once without its object
and once without its subject. The answers are the predictions from earlier days whose window covers
its day. Each weighs its confidence squared, over its age. That weight and the options of `discover`
were chosen on the validation days.
"""

import itertools
import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from ..support.processes import STARCLEAN
from ..support.scores import starclean

PUBLISHED = {"icews14": "Hits@10 recurrence baseline 51.8, TLogic 60.3, RE-GCN 62.7"}

DAY_S, START_S = 86_400, int(datetime(2013, 12, 31, tzinfo=UTC).timestamp())
HORIZON_DAYS = 200
OPTIONS = ("--size", "1", "--support", "3", "--confidence", "0.03")


class Fact(NamedTuple):
    day: int
    src: str
    label: str
    dst: str


Query = tuple[str, str, bool]  # the known end, the label, and whether that is the source


def facts_in(path: Path) -> list[Fact]:
    rows = map(str.split, path.read_text().splitlines())
    return sorted(Fact(int(day), src, f"r{label}", dst) for src, label, dst, day, *_ in rows)


def write(path: Path, facts: list[Fact], entities: int) -> Path:
    """A message for the entities, and one for each day."""
    messages: list[Any] = [[{"op": "vertex", "id": str(number)} for number in range(entities)]]
    for day, some in itertools.groupby(facts, lambda fact: fact.day):
        ts = START_S + day * DAY_S
        edges = [{"src": src, "label": label, "dst": dst} for _, src, label, dst in some]
        messages.append([{"op": "edge", **edge, "ts": ts} for edge in edges])
    path.write_text("".join(f"{json.dumps(message)}\n" for message in messages))
    return path


def replayed(rules: Path, updates: Path) -> Iterator[dict[str, Any]]:
    command = [STARCLEAN, "replay", rules, updates, "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        yield from map(json.loads, process.stdout or ())
    if process.returncode > 1:
        sys.exit("replay failed")


def asked(src: str, label: str, dst: str) -> Iterator[tuple[Query, str]]:
    yield (src, label, True), dst
    yield (dst, label, False), src


def ranks(
    events: Iterable[dict[str, Any]], facts: list[Fact], entities: int
) -> Iterator[tuple[int, float]]:
    """Yield the day and the rank of each answer."""
    answers = defaultdict[tuple[int, Query], set[str]](set)
    for fact in facts:
        for query, answer in asked(*fact[1:]):
            answers[fact.day, query].add(answer)
    predicted = {query: list[tuple[str, int, int, float]]() for _, query in answers}
    for event in (event for event in events if event["state"] == "predicted"):
        made, until = ((event[field] - START_S) // DAY_S for field in ("ts", "until"))
        for query, answer in asked(**event["edge"]):
            if query in predicted:
                predicted[query].append((answer, made, until, event["confidence"]))
    for (day, query), right in answers.items():
        scores = defaultdict[str, float](float)
        for answer, made, until, confidence in predicted[query]:
            if made < day <= until:
                scores[answer] += confidence**2 / (day - made)
        yield from ((day, _rank(answer, right, scores, entities)) for answer in right)


def _rank(answer: str, right: set[str], scores: dict[str, float], entities: int) -> float:
    """The day's other right answers do not count. Equal scores share their mean rank."""
    own, rivals = scores.get(answer, 0), [s for each, s in scores.items() if each not in right]
    equals = rivals.count(own) if own else entities - len(right) - len(rivals)
    return 1 + sum(score > own for score in rivals) + equals / 2


def hits(some: list[float], most: int) -> float:
    return 100 * sum(rank <= most for rank in some) / len(some)


def report(data: Path, folder: Path) -> None:
    train, valid, test = (facts_in(data / f"{part}.txt") for part in ("train", "valid", "test"))
    entities = len((data / "entity2id.txt").read_bytes().splitlines())
    rules, past = folder / "found.rules", write(folder / "train.jsonl", train, entities)
    found = starclean("discover", past, "--out", rules, "--horizon", f"{HORIZON_DAYS}d", *OPTIONS)
    print(f"  {found.stdout.split(' to ')[0]}", flush=True)
    recent = [fact for fact in train if fact.day >= valid[0].day - HORIZON_DAYS]
    updates = write(folder / "recent.jsonl", recent + valid + test, entities)
    ranked = [*ranks(replayed(rules, updates), valid + test, entities)]
    for name in "validation", "test":
        some = [rank for day, rank in ranked if (day >= test[0].day) == (name == "test")]
        figures = "  ".join(f"Hits@{most} {hits(some, most):.1f}" for most in (1, 3, 10))
        mrr = 100 * sum(1 / rank for rank in some) / len(some)
        print(f"  {name:11}{len(some):,} queries  {figures}  MRR {mrr:.1f}")
