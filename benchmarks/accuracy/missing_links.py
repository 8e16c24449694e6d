"""Hides a tenth of a building's `feeds` edges, and scores those that are deduced.

Every other edge between the same two vertices is hidden too, so that no inverse gives it away.
Rules are discovered, and the link model is trained, on what is left.
"""

# pyright: reportMissingImports=false

import json
import random
from collections import defaultdict
from pathlib import Path
from typing import Any

from starclean.storage.reading.inputs import Inputs

from ..support.scores import show, starclean

PUBLISHED = {"brick": "none"}

RULES = Path(__file__).with_suffix(".rules")
BUILDINGS = {"IBM Building 3": "ibm_b3", "Rice Hall": "rice_brick", "Soda Hall": "soda_brick"}
TENTHS, TRIED = 10, 2  # so many of the tenths are hidden, one after the other
MODEL = '[models.likely]\nkind = "links"\npath = "links.npz"\n'
BY_THE_MODEL = """rule likely_edge match (a), (b)
where (a)-[:feeds]->() and likely(a.id, 'feeds', b.id) > 0.8 then (a)-[:feeds]->(b) fix none"""

Edge = tuple[str, str, str]


def deduced(rules: Path, path: Path) -> set[Edge]:
    lines = starclean("fix", rules, path, "--format", "jsonl").stdout if rules.exists() else ""
    edges = (fix["edge"] for fix in map(json.loads, lines.splitlines()) if "edge" in fix)
    return {(edge["src"], edge["label"], edge["dst"]) for edge in edges}


def discovered(path: Path) -> set[Edge]:
    (rules := path.with_suffix(".rules")).unlink(missing_ok=True)
    starclean("discover", path, "--out", rules)
    return deduced(rules, path)


def likely(path: Path) -> set[Edge]:
    starclean("train-links", path, "--out", path.with_name("links.npz"), "--force")
    (config := path.with_name("links.toml")).write_text(MODEL)
    (rules := path.with_name("likely.rules")).write_text(BY_THE_MODEL)
    done = starclean("check", rules, path, "--config", config, "--pairs", "--format", "jsonl")
    pairs = map(json.loads, done.stdout.splitlines())
    return {(pair["subject"], "feeds", pair["partner"]) for pair in pairs}


def _saved(updates: list[dict[str, Any]], folder: Path) -> Path:
    (path := folder / "model.jsonl").write_text("".join(f"{json.dumps(u)}\n" for u in updates))
    return path


def report(data: Path, folder: Path) -> None:
    for name, stem in BUILDINGS.items():
        updates = [update for some in Inputs().updates(data / f"{stem}.ttl") for update in some]
        edges = {(u["src"], u["label"], u["dst"]) for u in updates if u["op"] == "edge"}
        links = sorted((src, dst) for src, label, dst in edges if label == "feeds")
        random.Random(0).shuffle(links)
        found, wanted, strays = defaultdict(set[object]), set[object](), 0
        for tenth in range(TRIED):
            hidden = links[tenth::TENTHS]
            gone = {*hidden, *((dst, src) for src, dst in hidden)}
            path = _saved([u for u in updates if (u.get("src"), u.get("dst")) not in gone], folder)
            by_rules = discovered(path)
            strays += sum(label != "feeds" for _, label, _ in by_rules - edges)
            ways = {"written rules": deduced(RULES, path), "discovered rules": by_rules}
            for way, some in (ways | {"link model, over 0.8": likely(path)}).items():
                found[way] |= {(tenth, src, dst) for src, label, dst in some if label == "feeds"}
            wanted |= {(tenth, *link) for link in hidden}
        print(f"  {name}: {len(links)} `feeds`, of which {TRIED} tenths are hidden in turn")
        for way, some in found.items():
            show(f"  {way}: {len(some)} deduced", some, wanted)
        print(f"    discovered rules deduce {strays} false edges with other labels")
        path = _saved(updates, folder)
        counts = len(deduced(RULES, path)), len(discovered(path))
        print("    with nothing hidden, written rules deduce {}, and discovered {}".format(*counts))
