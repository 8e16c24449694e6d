"""What the user has said about the files of a command. Each is an option of the same name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ReadOptions:
    input_format: Literal["jsonl", "csv", "xlsx", "parquet", "turtle"] | None = None
    id: Sequence[str] = ()  # columns; a table uses the first that it has
    src: Sequence[str] = ()
    dst: Sequence[str] = ()
    label_column: Sequence[str] = ()
    time: Sequence[str] = ()
    label: Sequence[str] = ()  # LABEL, or STEM=LABEL
    edge: Sequence[str] = ()  # COLUMN, COLUMN=LABEL or COLUMN=LABEL:TARGET_LABEL
    type: Sequence[str] = ()  # COLUMN=text or COLUMN=number
    prefix_ids: bool = False
    zone: str | None = None
    sheet: Sequence[str] = ()
    header_row: int | None = None
    separator: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["dmy", "mdy"] | None = None
    wide: str | None = None  # the attribute of a table that has a column for each sensor
    missing: Sequence[str] = ()  # cells that mean no value
