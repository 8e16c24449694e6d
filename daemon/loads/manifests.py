"""What a file leaves in the graph when all its updates have been applied."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...storage.memory.values import LABEL_SEPARATOR
from ...storage.messages.timestamps import to_nanoseconds
from .requests import ITSELF, Thing, Version, fingerprint

_PLAIN = fingerprint("")


def name_of(path: str, sheets: Sequence[str]) -> str | None:
    """Standard input and a pipe have none. Some sheets of a workbook are not all of it."""
    if path == "-" or not Path(path).is_file() or Path(path).match("/dev/*"):
        return None
    name = Path(path).name.encode(errors="backslashreplace").decode()
    return f"{name} ({', '.join(sorted({*sheets}))})" if sheets else name


class Manifest:
    def __init__(self, *, is_truth: bool) -> None:
        self._is_truth = is_truth
        self.things: dict[Thing, dict[str, Version]] = {}
        self.moved = set[tuple[str, ...]]()  # the (src, label) whose other edges the load removes
        self._ends = defaultdict[tuple[str, str], list[str]](list)  # by (src, label)

    def take(self, updates: list[dict[str, Any]]) -> None:
        for update in updates:
            ts = None if update.get("ts") is None else to_nanoseconds(update["ts"])
            if update["op"] == "vertex":
                self._take_vertex(update, ts)
            elif update["op"] == "delete_vertex":
                self._delete(update, ts)
            else:
                self._take_edge(update, ts)

    def _take_vertex(self, update: dict[str, Any], ts: int | None) -> None:
        name, label = str(update["id"]), update.get("label")
        if isinstance(label, list):
            label = LABEL_SEPARATOR.join(sorted(set(label)))
        before = self.things.get((name,), {}).get(ITSELF, (_PLAIN,))[0]
        self._set((name,), ITSELF, fingerprint(label) if label else before, ts)
        thing = (name, "truth") if self._is_truth or update.get("trusted") else (name,)
        for attribute, value in (update.get("attrs") or {}).items():
            is_nan = type(value) is float and not math.isfinite(value)
            self._set(thing, attribute, None if value is None or is_nan else fingerprint(value), ts)

    def _take_edge(self, update: dict[str, Any], ts: int | None) -> None:
        src, label, dst = str(update["src"]), update["label"], str(update["dst"])
        if update["op"] == "move_edge":
            self.moved.add((src, label))
            for other in self._ends.pop((src, label), ()):
                self._set((src, label, other), ITSELF, None, ts)
        self._set((src, label, dst), ITSELF, None if update["op"] == "delete_edge" else _PLAIN, ts)
        self._ends[src, label].append(dst)

    def _delete(self, update: dict[str, Any], ts: int | None) -> None:
        name = str(update["id"])
        for thing in [(name,), (name, "truth")][: 1 + bool(update.get("trusted"))]:
            for part in [*self.things.get(thing, ())]:
                self._set(thing, part, None, ts)

    def _set(self, thing: Thing, part: str, value: int | None, ts: int | None) -> None:
        parts = self.things.setdefault(thing, {})
        before_ts = parts[part][1] if part in parts else None
        if ts is not None and before_ts is not None and ts < before_ts:
            return
        if value is not None:
            parts[part] = value, before_ts if ts is None else ts
            return
        parts.pop(part, None)
        if not parts:
            del self.things[thing]
