"""A version of the graph as JSON lines, CSV, a workbook, Parquet or GraphML."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal
from xml.sax.saxutils import escape, quoteattr

import msgspec

from ..errors import InputError, printable
from ..files import Location, written
from ..reading.grids.grid import Dialect
from ..reading.kinds import stem_of, suffix_of
from .sheets import as_text, write_csv, write_workbook
from .versions import Version

FormatName = Literal["jsonl", "csv", "tsv", "xlsx", "parquet", "graphml"]

_BY_SUFFIX: dict[str, FormatName] = {
    ".jsonl": "jsonl", ".json": "jsonl", ".ndjson": "jsonl", ".csv": "csv", ".tsv": "tsv",
    ".xlsx": "xlsx", ".parquet": "parquet", ".graphml": "graphml",
}  # fmt: skip
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

log = logging.getLogger("starclean")


def format_of(path: Location) -> FormatName:
    if path != "-" and suffix_of(path) not in _BY_SUFFIX:
        raise InputError(
            printable(f"{path}: end its name in .jsonl, .csv, .tsv, .xlsx, .parquet or .graphml")
        )
    return _BY_SUFFIX.get(suffix_of(path), "jsonl")


def edges_beside(path: Location) -> Path:
    """Return the file that gets the edges of a CSV or Parquet file."""
    stem, target = stem_of(path), Path(path)
    return target.with_name(f"{stem}-edges{target.name.removeprefix(stem)}")


def write_version(version: Version, path: Location, form: FormatName) -> None:
    if form == "jsonl":
        with written(path) as out:
            out.writelines(msgspec.json.encode(update) + b"\n" for update in _updates(version))
    elif form == "graphml":
        with written(path) as out:
            out.writelines(f"{line}\n".encode() for line in _graphml(version))
    else:
        _write_tables(version, path, form)


def _updates(version: Version) -> Iterator[dict[str, Any]]:
    for name, labels, attrs, truth in version.records():
        label = {"label": labels if labels[1:] else labels[0]} if labels else {}
        yield {"op": "vertex", "id": name, **label, "attrs": attrs}
        if truth and version.name == "reported":
            yield {"op": "vertex", "id": name, "attrs": truth, "trusted": True}
    for src, label, dst in version.edges():
        yield {"op": "edge", "src": src, "label": label, "dst": dst}


def _columns(version: Version) -> dict[str, set[Any]]:
    """Return each attribute's texts, and the types of its other values."""
    columns = defaultdict[str, set[Any]](set)
    for record in version.records():
        for name, value in (record.truth | record.attrs).items():
            columns[name].add(value if type(value) is str else type(value))
    return dict(sorted(columns.items()))


def _heading(name: str, seen: set[Any]) -> str:
    """Name the type, as Neo4j's headers do, where the reader would take the column for another."""
    from ..reading.cells.columns import Column

    texts = [each for each in seen if type(each) is str]
    if len(texts) == len(seen):
        is_plain = ":" not in name and name.casefold() not in ("src", "dst")
        column = Column.of(texts)
        return (
            name if is_plain and column.kind == "text" and not column.doubts else f"{name}:string"
        )
    return f"{name}:double" if (texts or ":" in name) and bool not in seen else name


def _write_tables(version: Version, path: Location, form: FormatName) -> None:
    columns, edges = _columns(version), version.edges()

    def rows() -> Iterator[list[Any]]:
        yield ["id", ":LABEL", *(_heading(name, seen) for name, seen in columns.items())]
        for name, labels, attrs, truth in version.records():
            yield [name, ";".join(labels), *map((truth | attrs).get, columns)]

    edge_rows = [("src", "label", "dst"), *edges]
    if form == "xlsx":
        return write_workbook(path, {"vertices": rows(), **({"edges": edge_rows} if edges else {})})
    _write_table(path, rows(), form)
    if edges and (path == "-" or not Path(path).is_file()):
        log.warning("the edges are left out; with --out FILE they get a file of their own")
    elif edges:
        beside = edges_beside(path)
        _write_table(beside, iter(edge_rows), form)
        log.info("wrote the edges to %s", beside)


def _write_table(path: Location, rows: Iterator[Any], form: FormatName) -> None:
    if form != "parquet":
        return write_csv(path, rows, Dialect("\t" if form == "tsv" else ","))
    from .as_columns import write_parquet

    write_parquet(path, next(rows), rows)


def _graphml(version: Version) -> Iterator[str]:
    def quoted(text: str) -> str:
        return quoteattr(_for_xml(text))

    def data(key: str, value: Any) -> str:
        return f'<data key="{key}">{escape(_for_xml(as_text(value)), {chr(13): "&#13;"})}</data>'

    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    yield '<key id="labels" for="node" attr.name=":LABEL" attr.type="string"/>'
    yield '<key id="label" for="edge" attr.name="label" attr.type="string"/>'
    keys = {}
    for number, (name, seen) in enumerate(_columns(version).items()):
        kinds = (({bool}, "boolean"), ({int}, "long"), ({int, float}, "double"))
        kind, keys[name] = next((k for types, k in kinds if seen <= types), "string"), f"a{number}"
        yield f'<key id="a{number}" for="node" attr.name={quoted(name)} attr.type="{kind}"/>'
    yield '<graph edgedefault="directed">'
    for name, labels, attrs, truth in version.records():
        parts = [data("labels", ";".join(labels))] * bool(labels)
        parts += [data(keys[key], value) for key, value in (truth | attrs).items()]
        yield f"<node id={quoted(name)}>{''.join(parts)}</node>"
    for src, label, dst in version.edges():
        yield f"<edge source={quoted(src)} target={quoted(dst)}>{data('label', label)}</edge>"
    yield "</graph>\n</graphml>"


def _for_xml(text: str) -> str:
    return _NOT_IN_XML.sub(lambda match: printable(match[0]), text)
