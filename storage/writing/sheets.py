"""Rows of cells as CSV or as a workbook. No text is left for a spreadsheet to run."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from ..errors import InputError
from ..files import Location, written
from ..reading.cells.single import FORMULA_STARTS, Cell
from ..reading.grids.grid import Dialect

Rows = Iterable[Sequence[Cell]]

HARMLESS = r"[-+][0-9.,]*([eE][-+]?[0-9]+)?"

_TIME_FORMATS = {
    datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss", timedelta: "[h]:mm:ss",
}  # fmt: skip
_EXACT_IN_A_SHEET = 10**15


def as_text(cell: Cell, decimal: str = ".") -> str:
    if type(cell) is str:
        return cell
    if type(cell) is float:
        return repr(cell).replace(".", decimal)
    return "" if cell is None else str(cell).lower() if type(cell) is bool else str(cell)


def guarded(text: str) -> str:
    """The reader takes the apostrophe away again."""
    is_formula = text.lstrip("' ").startswith(FORMULA_STARTS) and not re.fullmatch(
        HARMLESS, text.strip()
    )
    return f"'{text.lstrip(' ')}" if is_formula else text


def write_csv(path: Location, rows: Rows, dialect: Dialect) -> None:
    with written(path) as out:
        text = io.TextIOWrapper(out, dialect.encoding, newline="")
        line = io.StringIO()
        # With this ending, a cell with either kind of line break is quoted.
        writer = csv.writer(line, delimiter=dialect.separator, lineterminator="\r\n")
        try:
            for row in rows:
                writer.writerow([guarded(as_text(cell)) for cell in row])
                text.write(line.getvalue()[:-2] + dialect.newline)
                line.truncate(line.seek(0))
        finally:
            text.detach()


def sheet_name(name: str) -> str:
    return re.sub(r"[\[\]:*?/\\]|^'|'$", "_", name[:31])


def write_workbook(
    path: Location, sheets: Mapping[str, Rows], hidden: Collection[str] = ()
) -> None:
    import xlsxwriter

    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with written(path) as out, xlsxwriter.Workbook(out, options) as book:
        styles = {kind: book.add_format({"num_format": f}) for kind, f in _TIME_FORMATS.items()}
        first = next((name for name in sheets if name not in hidden), None)
        for name, rows in sheets.items():
            sheet = book.add_worksheet(sheet_name(name))
            if name == first:
                sheet.activate()
            elif first and name in hidden:
                sheet.hide()
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    if type(cell) is int and abs(cell) >= _EXACT_IN_A_SHEET:
                        cell = str(cell)
                    write: Any = sheet.write_string if type(cell) is str else sheet.write
                    if cell not in (None, "") and write(
                        number, column, cell, styles.get(type(cell))
                    ):
                        cause = "has too many rows or columns, or too long a text, for a workbook"
                        raise InputError(f"{path}: row {number + 1:,} {cause}; write CSV instead")
