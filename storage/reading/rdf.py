"""Turtle and N-Triples, as Brick models come."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyoxigraph as ox

from ..errors import InputError
from ..memory.values import LARGEST_INTEGER, SMALLEST_INTEGER, Value
from .brick import common_label

Update = dict[str, Any]

_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
_XSD = "http://www.w3.org/2001/XMLSchema#"
_INTEGERS = re.compile(r".*[iI]nteger|(unsigned)?([lL]ong|[iI]nt|[sS]hort|[bB]yte)")
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_RESERVED = ("id", "iri", "rdf_type")

log = logging.getLogger("starclean")


def local_name(iri: str) -> str:
    """What follows the #, which may hold a slash; or else the last part of the path."""
    name = iri.partition("#")[2] if "#" in iri else re.split(r"[/:]", iri.rstrip("/"))[-1]
    return name or iri


class Model:
    """The RDF files of one command. Within them, no two subjects get one id."""

    def __init__(self, *, full_ids: bool) -> None:
        self._full_ids, self._files = full_ids, 0
        self._ids: dict[str, str] = {}  # by IRI
        self._taken: set[str] = set()

    def messages(self, text: str, place: str, stem: str) -> Iterator[list[Update]]:
        """Yield each vertex with its outgoing edges. Raises InputError."""
        self._files += 1
        blank = f"_:{stem}:" if self._files == 1 else f"_:{stem}:{self._files}:"
        labels, edges = defaultdict[str, set[str]](set), defaultdict[str, dict[Any, None]](dict)
        implied = defaultdict[str, set[str]](set)
        literals: dict[str, dict[str, list[Value]]] = {}  # for each vertex, in order
        for subject, predicate, target in _triples(text, place, blank):
            own = literals.setdefault(subject, {})
            if isinstance(target, ox.Literal):
                own.setdefault(local_name(predicate), []).append(_value(target))
            elif predicate == _TYPE:
                labels[subject].update([] if target.startswith(blank) else [local_name(target)])
                if common := common_label(target):
                    implied[subject].add(common)
            else:
                literals.setdefault(target, {})
                edges[subject][local_name(predicate), target] = None
        self._name([*literals], blank)
        _warn_of_several_values(literals, place)
        for node, own in literals.items():
            attrs = {name + "_" * (name in _RESERVED): min(v, key=repr) for name, v in own.items()}
            attrs |= {} if node.startswith(blank) else {"iri": node}
            attrs |= {"rdf_type": " ".join(sorted(labels[node]))} if labels.get(node) else {}
            name, types = self._ids[node], sorted(labels.get(node, ()))
            types += sorted(implied.get(node, set()).difference(types))
            label = types if types[1:] else next(iter(types), None)
            yield [
                {"op": "vertex", "id": name, "label": label, "attrs": attrs},
                *(
                    {"op": "edge", "src": name, "label": edge, "dst": self._ids[target]}
                    for edge, target in edges.get(node, ())
                ),
            ]

    def _name(self, nodes: list[str], blank: str) -> None:
        sharing = defaultdict[str, list[str]](list)
        for node in nodes:
            if node not in self._ids:
                is_whole = self._full_ids or node.startswith(blank)
                sharing[node if is_whole else local_name(node)].append(node)
        for name, some in sharing.items():
            is_free = len(some) == 1 and name not in self._taken
            self._ids |= {node: name if is_free else node for node in some}
        self._taken.update(sharing)


def _triples(text: str, place: str, blank: str) -> Iterator[tuple[str, str, Any]]:
    numbers: dict[str, str] = {}  # the parser's names for blank nodes are random

    def node(term: Any) -> Any:
        if isinstance(term, ox.BlankNode):
            return numbers.setdefault(term.value, f"{blank}{len(numbers) + 1}")
        if isinstance(term, ox.Triple):
            raise InputError(f"{place}: a triple within a triple has no place in the graph")
        return term if isinstance(term, ox.Literal) else term.value

    try:
        # N-Triples is a part of Turtle. Real models hold IRIs that are not well formed.
        for triple in ox.parse(text, ox.RdfFormat.TURTLE, base_iri="file:///", lenient=True):
            yield node(triple.subject), triple.predicate.value, node(triple.object)
    except SyntaxError as error:
        cause = re.sub(r"^Parser error [^:]*: ", "", error.msg)
        raise InputError(f"{place}:{error.lineno or 1}: this is not Turtle: {cause}") from None


def _value(literal: ox.Literal) -> Value:
    text, kind = literal.value, literal.datatype.value.removeprefix(_XSD)
    with suppress(ValueError):
        if kind in ("double", "float", "decimal") and math.isfinite(number := float(text)):
            return number
        if _INTEGERS.fullmatch(kind) and SMALLEST_INTEGER <= int(text) <= LARGEST_INTEGER:
            return int(text)
    return _BOOLEANS.get(text, text) if kind == "boolean" else text


def _warn_of_several_values(literals: dict[str, dict[str, list[Value]]], place: str) -> None:
    names = [name for own in literals.values() for name, v in own.items() if len(set(v)) > 1]
    if names:
        listed = ", ".join([*dict.fromkeys(names)][:5])
        cause = (
            f"{len(names):,} attributes ({listed}) have several values; the first in order is kept"
        )
        log.warning("%s: %s", place, cause)
