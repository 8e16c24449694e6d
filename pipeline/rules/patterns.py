"""From the paths of a pattern, as they are written, to its variables and edges."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...storage.errors import did_you_mean
from .errors import Misread
from .syntax import PatternEdge, Read, is_anonymous

Labels = dict[str, str | None]  # by variable

_MOST_VERTICES, _MOST_EDGES = 32, 64


class Name(NamedTuple):
    text: str
    at: int


class Vertex(NamedTuple):
    variable: Name
    label: Name | None


def pattern_of(paths: list[list[Any]]) -> tuple[Labels, tuple[PatternEdge, ...]]:
    labels: Labels = {}
    edges = []
    for path in paths:
        for variable, label in path[::2]:
            known = labels.get(variable.text)
            if label and known not in (None, label.text):
                cause = f"`{variable.text}` has two labels, {known} and {label.text}"
                raise Misread(label.at, cause, "a variable named twice is one vertex: rename one")
            labels[variable.text] = label.text if label else known
        for left, arrow, right in zip(path[::2], path[1::2], path[2::2], strict=False):
            src, dst = (
                end.variable.text for end in (left, right)[:: 1 if arrow.is_forward else -1]
            )
            edges.append(PatternEdge(src, arrow.route, dst, arrow.window))
    edges = tuple(dict.fromkeys(edges))
    for parts, most, what in (labels, _MOST_VERTICES, "vertices"), (edges, _MOST_EDGES, "edges"):
        if len(parts) > most:
            cause = f"this pattern has {len(parts):,} {what}, and the limit is {most}"
            raise Misread(paths[0][0].variable.at, cause, "shorten it")
    return labels, edges


def check_variable(read: Read, labels: Mapping[str, str | None]) -> None:
    known = [variable for variable in labels if not is_anonymous(variable)]
    if read.variable not in known:
        by_label = [name for name in known if labels[name] == read.variable]
        nearest = by_label[0] if by_label else did_you_mean(read.variable, known)
        mend = f"it has {', '.join(known)}" if known else "name a vertex, as in (x:Sensor)"
        cause = f"the pattern has no variable `{read.variable}`"
        raise Misread(read.at, cause, f"did you mean `{nearest}`?" if nearest else mend)
