"""The running rules, with their text, counts and warnings."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ....storage.errors import printable
from ...alarms.board import Board
from ...rulebook import Rulebook
from ..calls import Call, Options

_NAME, _GAP = r"[^\W\d]\w*|`(?:[^`\n]|``)+`", r"(?:\s|//[^\n]*\n)*+"
# The first group is the start of a rule or a table. The others are where no such start can be.
_PART = re.compile(
    rf"\b(rule|table)\b{_GAP}({_NAME})(?={_GAP}(?:match\b|\|))"
    r"""|//[^\n]*|^[ \t]*\|[^\n]*|`[^`\n]*`|'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\"""",
    re.IGNORECASE | re.MULTILINE,
)
_COMMENT = re.compile(r"(?:^[ \t]*//[^\n]*\n)*[ \t]*\Z", re.MULTILINE)
_LONGEST_COMMENT, _LONGEST_TEXT = 2000, 10_000


class Passage(NamedTuple):
    kind: str  # rule or table
    name: str
    text: str  # with the comment just above it
    file: str
    line: int


def passages_in(path: str, text: str) -> Iterator[Passage]:
    heads = [match for match in _PART.finditer(text) if match[1]]
    starts, line = [_start_of_comment(text, head.start()) for head in heads], 1
    for before, head, (start, end) in zip(
        [None, *heads], heads, itertools.pairwise([*starts, len(text)]), strict=False
    ):
        line += text.count("\n", before.start() if before else 0, head.start())
        name = head[2][1:-1].replace("``", "`") if head[2].startswith("`") else head[2]
        yield Passage(head[1].lower(), name, text[start:end].strip(), Path(path).name, line)


def _start_of_comment(text: str, at: int) -> int:
    found = _COMMENT.search(text, max(at - _LONGEST_COMMENT, 0), at)
    return found.start() if found else at


@functools.lru_cache(1)
def _passages(files: tuple[tuple[str, str], ...]) -> list[Passage]:
    return [passage for file in files for passage in passages_in(*file)]


def passages_of(rulebook: Rulebook) -> list[Passage]:
    return _passages(tuple(rulebook.files))


def list_rules(call: Call, _: Options) -> Any:
    """`warnings` has those that name no rule."""
    worker, board, counts = call.desk.worker, call.desk.board(), call.health.metrics.summary()
    rulebook, warnings = worker.rulebook, worker.warnings
    passages = {each.name: each for each in passages_of(rulebook) if each.kind == "rule"}
    mutes = {d.rule: d for d in board.decisions if d.action == "mute" and not d.vertex}
    named, rows = defaultdict[str, list[str]](list), []
    for warning, rule in itertools.product(warnings, rulebook.rules):
        named[rule.name] += [warning] * _is_about(warning, printable(rule.name))
    for rule in rulebook.rules:
        passage = passages.get(rule.name)
        rows.append(
            {
                "name": rule.name,
                "severity": None if rule.predicts else rule.severity,
                "text": passage.text[:_LONGEST_TEXT] if passage else "",
                "source": f"{passage.file}:{passage.line}" if passage else "",
                "violations": _open_by_rule(board)[rule.name],
                "fixes": counts["fixes"].get(rule.name, 0),
                "predictions": counts["predictions"].get(rule.name, 0),
                "warnings": named[rule.name],
                "mute": mutes.get(rule.name),
            }
        )
    placed = {warning for some in named.values() for warning in some}
    return {"rules": rows, "warnings": [each for each in warnings if each not in placed]}


def _is_about(warning: str, rule: str) -> bool:
    listing = rf"\b(?:rules?|likewise in|used by) (?:\S+, )*(?:\S+ and )?{re.escape(rule)}(?!\w)"
    return rule in warning and bool(re.search(listing, warning))


@functools.lru_cache(1)
def _open_by_rule(board: Board) -> Counter[str]:
    return Counter(each.rule for each in board.violations)
