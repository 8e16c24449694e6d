"""Hides each tenth of a building's `feeds` edges in turn, and scores those that are deduced.

Every other edge between the same two vertices is hidden too, so that no inverse gives it away.
"""

# pyright: reportMissingImports=false

import json
import random
from pathlib import Path
from typing import Any

from starclean.storage.reading.inputs import Inputs

from ..support.scores import show, starclean

PUBLISHED = {"brick": "none"}

RULES = Path(__file__).with_suffix(".rules")
FOLDS = 10


def deduced(updates: list[dict[str, Any]], path: Path) -> set[tuple[str, str]]:
    path.write_text("".join(f"{json.dumps(update)}\n" for update in updates))
    fixes = map(json.loads, starclean("fix", RULES, path, "--format", "jsonl").stdout.splitlines())
    return {(fix["edge"]["src"], fix["edge"]["dst"]) for fix in fixes}


def report(data: Path, folder: Path) -> None:
    updates = [update for some in Inputs().updates(data / "ibm_b3.ttl") for update in some]
    links = sorted({(u["src"], u["dst"]) for u in updates if u.get("label") == "feeds"})
    random.Random(0).shuffle(links)
    found, wanted, path = set[object](), set[object](), folder / "model.jsonl"
    for fold in range(FOLDS):
        hidden = links[fold::FOLDS]
        gone = {*hidden, *((dst, src) for src, dst in hidden)}
        left = [update for update in updates if (update.get("src"), update.get("dst")) not in gone]
        found |= {(fold, link) for link in deduced(left, path)}
        wanted |= {(fold, link) for link in hidden}
    show(f"IBM Building 3: {len(links)} `feeds`, a tenth hidden at a time", found, wanted)
    print(f"  with nothing hidden, {len(deduced(updates, path))} are deduced")
