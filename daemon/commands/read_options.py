"""The options of every command that reads files."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from ...storage.reading.options import ReadOptions

_Many = list[str] | None
_OPTIONS: dict[str, tuple[Any, str | None, str]] = {
    "id": (_Many, "COLUMN", "The column of ids, in place of `id`."),
    "label": (_Many, "[STEM=]LABEL", "The rows' label, in place of the file's stem."),
    "label_column": (_Many, "COLUMN", "A column that has each row's label."),
    "edge": (_Many, "COLUMN[=LABEL[:TO]]", "Make a column an edge, as in room=in:Room."),
    "src": (_Many, "COLUMN", "Where a table's edges start, in place of `src`."),
    "dst": (_Many, "COLUMN", "Where they end, in place of `dst`."),
    "time": (_Many, "COLUMN", "A column of times. Give it twice for a date and a time of day."),
    "wide": (str | None, "ATTR", "Each column is a sensor, and its cells are readings of ATTR."),
    "missing": (_Many, "TEXT", "A cell that means no reading, such as -9999."),
    "zone": (str | None, "ZONE", "The zone of times that have none, and of hour(): Europe/Berlin."),
    "type": (_Many, "COLUMN=text|number", "A column's type, in place of the inferred one."),
    "prefix_ids": (bool, None, "Make ids LABEL:ID in tables, and whole IRIs in RDF."),
    "sheet": (_Many, "NAME", "Read only this sheet of a workbook."),
    "header_row": (int | None, "LINE", "The line of the header."),
    "separator": (str | None, "CHARACTER", "What is between cells."),
    "decimal": (Literal["point", "comma"] | None, None, "The decimal mark."),
    "dates": (Literal["dmy", "mdy"] | None, None, "Whether 01/02/2026 has its day first."),
    "encoding": (str | None, "NAME", "That of a table or model that is not Unicode."),
    "input_format": (
        Literal["jsonl", "csv", "xlsx", "parquet", "turtle"] | None,
        None,
        "The files' kind.",
    ),
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options, in place of its last parameter, `reading`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {name: value for name in _OPTIONS if (value := arguments.pop(name)) is not None}
        command(**arguments, reading=ReadOptions(**given))

    parameters = [*inspect.signature(command).parameters.values()][:-1]
    for name, (kind, metavar, meaning) in _OPTIONS.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=meaning)
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if kind is bool else None,
                annotation=Annotated[kind, option],
            )
        )
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options
