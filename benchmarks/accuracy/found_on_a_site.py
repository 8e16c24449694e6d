"""Discovery on the generated site, and on the same with its columns shuffled."""

import json
import random
import re
import time
from collections import defaultdict
from pathlib import Path

from ..support import workload
from ..support.scores import starclean
from ..support.sites import RULES, Site

SENSORS, SHUFFLED_SENSORS = 100_000, 20_000
WANTED = {
    "unit": r"\[:model\]->\(y:Model\)\nthen x.unit = y.unit",
    "floor": r"\[:on\]->\(y:Floor\)\nthen x.floor = y.number",
    "neighbour": r"\(a:Room\).*\nwhere x.kind = y.kind\nthen mostly abs\(x.value - y.value\)",
    "firmware": r"\(a:Gateway\).*\nthen mostly x.firmware = y.firmware",
}


def _timed(*arguments: str | Path) -> float:
    started = time.perf_counter()
    starclean(*arguments)
    return time.perf_counter() - started


def report(folder: Path) -> None:
    site, rules = Site(folder, SENSORS), folder / "found.rules"
    check_s = min(_timed("check", RULES, site.path) for _ in range(2))
    discover_s = _timed("discover", site.path, "--out", rules)
    text = rules.read_text()
    found = [name for name, form in WANTED.items() if re.search(form, text)]
    print(f"  finds {len(found)} of {len(WANTED)}: {', '.join(found)}; in all: {_names(text)}")
    print(f"  {discover_s:.1f} s, {discover_s / check_s:.0f} times the {check_s:.1f} s of check")

    updates, columns, r = [*workload.site(SHUFFLED_SENSORS)], defaultdict(list), random.Random(1)
    for update in updates:
        for name in update.get("attrs", ()):
            columns[update["label"], name].append(update["attrs"])
    for (_, name), owners in columns.items():
        for attrs, value in zip(
            owners, r.sample([each[name] for each in owners], len(owners)), strict=True
        ):
            attrs[name] = value
    (shuffled := folder / "shuffled.jsonl").write_text("\n".join(map(json.dumps, updates)))
    rules.unlink()
    starclean("discover", shuffled, "--out", rules)
    print(
        f"  with shuffled columns: {_names(rules.read_text()) if rules.exists() else 'nothing'}\n"
    )


def _names(text: str) -> str:
    return ", ".join(re.findall(r"^rule (.*)", text, re.MULTILINE))
