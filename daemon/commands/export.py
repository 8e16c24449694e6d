"""Writes a graph: the store's, or that of some files with its fixes."""

import logging
import os
import signal
from collections.abc import Iterable
from pathlib import Path

import msgspec

from ...pipeline.state.announced import Event
from ...storage.errors import InputError, printable
from ...storage.memory.graph import Graph
from ...storage.reading.inputs import Inputs
from ...storage.writing.formats import FormatName, edges_beside, format_of, write_version
from ...storage.writing.versions import Version, VersionName, by_vertex, edges_in

log = logging.getLogger("starclean")


def export_store(folder: Path, name: VersionName, out: str, form: FormatName | None) -> None:
    from ...storage.disk.backup import copy_of

    form = form or format_of(out)
    with copy_of(folder) as store:
        version = Version(name, store.graph, map(msgspec.msgpack.decode, store.standing()))
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`
    write_version(version, out, form)


def check_target(out: str, read: Iterable[str]) -> None:
    """Refuse before the work what would fail after it, or replace what was reported."""
    targets = {Path(out).resolve()}
    if not _is_folder(out) and format_of(out) in ("csv", "tsv", "parquet"):
        targets.add(edges_beside(out).resolve())
    for file in (Path(file).resolve() for file in read if file != "-"):
        if targets & {file, file.parent}:
            raise InputError(printable(f"--out {out} could overwrite {file.name}; choose another"))


def _is_folder(out: str) -> bool:
    return out.endswith(os.sep) or Path(out).is_dir()


def write_fixed(
    graph: Graph, events: list[Event], inputs: Inputs, files: list[str], name: VersionName, out: str
) -> None:
    from ...storage.writing.mended import write_each, write_tables

    fixes, tables = by_vertex(events) if name == "clean" else {}, inputs.tables
    of_vertices = [table for table in tables if not table.has_edges]

    def warn_of_edges() -> None:
        if name == "clean" and (count := len(edges_in(events))):
            cause = f"keeps the tables as read, and so lacks {count:,} deduced edges"
            log.warning("%s", printable(f"--out {out} {cause}; a .jsonl file would have them"))

    if _is_folder(out):
        if not tables or name == "entities":
            raise InputError(printable(f"--out {out} is a folder, which only takes tables as read"))
        if inputs.has_others:
            cause = "only gets the tables; for the other files too, write one such as all.jsonl"
            log.warning("%s", printable(f"--out {out} {cause}"))
        warn_of_edges()
        Path(out).mkdir(parents=True, exist_ok=True)
        return write_each(tables, fixes, Path(out))
    is_one_csv = len(files) == len(of_vertices) == 1
    form = "csv" if out == "-" and is_one_csv else format_of(out)
    if name != "entities" and not inputs.has_others and of_vertices:
        if form == "xlsx":
            warn_of_edges()
            return write_tables(tables, fixes, out, form)
        if form in ("csv", "tsv", "parquet") and len(of_vertices) == 1:
            warn_of_edges()
            return write_tables(of_vertices, fixes, out, form)
    write_version(Version(name, graph, events), out, form)
