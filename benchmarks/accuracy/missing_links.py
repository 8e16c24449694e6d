"""Hides a tenth of a building's `feeds` edges, and scores those that are deduced.

Every other edge between the same two vertices is hidden too, so that no inverse gives it away.
Rules are discovered, and the link model is trained, on what is left.
"""

# pyright: reportMissingImports=false

import json
import random
from pathlib import Path
from typing import Any

from starclean.pipeline import fix
from starclean.storage.reading.inputs import Inputs

from ..support.scores import show, starclean

PUBLISHED = {"brick": "none"}

RULES = Path(__file__).with_suffix(".rules")
BUILDINGS = {"IBM Building 3": "ibm_b3", "Rice Hall": "rice_brick", "Soda Hall": "soda_brick"}
TENTHS = 10
MODEL = 'rules = ["likely.rules"]\n[models.likely]\nkind = "links"\npath = "links.npz"\n'
BY_THE_MODEL = """rule likely_edge match (a), (b)
where (a)-[:feeds]->() and likely(a.id, 'feeds', b.id) > 0.8 then (a)-[:feeds]->(b) fix none"""

Edge = tuple[str, str, str]


def deduced(rules: Path, path: Path) -> set[Edge]:
    edges = [each["edge"] for each in fix(rules, path) if "edge" in each] if rules.exists() else []
    return {(edge["src"], edge["label"], edge["dst"]) for edge in edges}


def discovered(path: Path, *focus: str) -> set[Edge]:
    (rules := path.with_suffix(".rules")).unlink(missing_ok=True)
    starclean("discover", path, "--out", rules, *(f"--focus={name}" for name in focus))
    return deduced(rules, path)


def likely(path: Path) -> set[Edge]:
    starclean("train-links", path, "--out", path.with_name("links.npz"), "--force")
    (config := path.with_name("links.toml")).write_text(MODEL)
    (rules := path.with_name("likely.rules")).write_text(BY_THE_MODEL)
    done = starclean("check", rules, path, "--config", config, "--pairs", "--format", "jsonl")
    pairs = map(json.loads, done.stdout.splitlines())
    return {(pair["subject"], "feeds", pair["partner"]) for pair in pairs}


def _without(updates: list[dict[str, Any]], hidden: list[Edge], folder: Path) -> Path:
    gone = {pair for src, _, dst in hidden for pair in ((src, dst), (dst, src))}
    left = (update for update in updates if (update.get("src"), update.get("dst")) not in gone)
    (path := folder / "model.jsonl").write_text("".join(f"{json.dumps(u)}\n" for u in left))
    return path


def _show(way: str, found: list[set[Edge]], hidden: list[list[Edge]]) -> None:
    feeds, wanted = (
        {(tenth, edge) for tenth, edges in enumerate(some) for edge in edges if edge[1] == "feeds"}
        for some in (found, hidden)
    )
    show(f"    {way}: {len(feeds)} edges", feeds, wanted)


def report(data: Path, folder: Path) -> None:
    for name, stem in BUILDINGS.items():
        updates = [update for some in Inputs().updates(data / f"{stem}.ttl") for update in some]
        edges = {(u["src"], u["label"], u["dst"]) for u in updates if u["op"] == "edge"}
        feeds = sorted(edge for edge in edges if edge[1] == "feeds")
        random.Random(0).shuffle(feeds)
        tenths = [feeds[tenth::TENTHS] for tenth in range(TENTHS)]
        print(f"  {name}, with {len(feeds)} `feeds`\n    a tenth hidden")
        path = _without(updates, tenths[0], folder)
        _show("written rules", [deduced(RULES, path)], tenths[:1])
        _show("discovered with the defaults", [by_default := discovered(path)], tenths[:1])
        _show("the link model, over 0.8", [likely(path)], tenths[:1])
        print(f"      discovered rules add {len(by_default - edges)} false edges, of any label")

        print("    each tenth hidden in turn")
        written, found = [], []
        for hidden in tenths:
            written.append(deduced(RULES, path := _without(updates, hidden, folder)))
            found.append(discovered(path, "feeds"))
        _show("written rules", written, tenths)
        _show("discovered with --focus feeds", found, tenths)

        path, labels = _without(updates, [], folder), sorted({label for _, label, _ in edges})
        counts = len(deduced(RULES, path)), len(discovered(path, *labels))
        print("    nothing hidden: written rules add {} edges, and discovered {}".format(*counts))
