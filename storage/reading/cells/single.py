"""One cell at a time: for a table's first rows, and for the rare cell in an unusual form."""

import math
import re
from datetime import date, time
from typing import Any, Literal

from ...memory.values import LARGEST_INTEGER, SMALLEST_INTEGER

Cell = Any  # text; from a workbook also a number, a boolean or a time
Mark = Literal["point", "comma"]

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
QUOTED_DIGITS = re.compile(r'="\d+"')  # how exports keep a spreadsheet from dropping zeros
GROUPS = " '\u00a0\u202f\u2019"
PLACEHOLDER = re.compile(
    "[-?\u2013\u2014]+|" r"n[/.]?a\.?|k\.a\.|null|none|nil|#n/?[av]|#[a-z/0]+[!?]", re.IGNORECASE
)
NO_VALUE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE)

_NUMBERS: dict[str, re.Pattern[str]] = {
    name: re.compile(
        rf"[-+\u2212]?(?:[1-9]\d{{0,2}}(?P<group>[{group}{GROUPS}])\d{{3}}(?:(?P=group)\d{{3}})*"
        rf"|\d+|(?=[{mark}]\d))(?P<fraction>[{mark}]\d+)?(?P<power>[eE][-+]?\d+)?",
        re.ASCII,
    )
    for name, mark, group in (("point", ".", ","), ("comma", ",", "."))
}
_ACCOUNTING = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # two ways to write a minus
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,+-"}
_EXACT_IN_A_FLOAT = 2**53


def tidied(cell: Cell) -> str | float | None:
    """Return a cell as text, a workbook's float, or None if it is empty."""
    if type(cell) is str:
        text = cell.strip()
        text = text.replace("\r\n", "\n") if "\r" in text else text
        if text[:1] == "'" and text.lstrip("'").startswith(FORMULA_STARTS):
            return text[1:]  # put there so that a spreadsheet would not run it
        return text[2:-1] if text[:2] == '="' and QUOTED_DIGITS.fullmatch(text) else text or None
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() and abs(cell) <= _EXACT_IN_A_FLOAT else cell
    if isinstance(cell, date | time):
        return cell.isoformat()
    return str(cell).lower()


def number_of(text: str, mark: Mark) -> int | float | None:
    if not text.isascii():
        text = text.translate(_FULL_WIDTH)
    if accounting := _ACCOUNTING.fullmatch(text):
        text = f"-{accounting[1] or accounting[2]}"
    if len(text) > 60 or not (match := _NUMBERS[mark].fullmatch(text)):
        return None
    plain = text.replace(match["group"] or "_", "").replace(",", ".").replace("\u2212", "-")
    if match["fraction"] or match["power"]:
        return float(plain) if math.isfinite(float(plain)) else None
    return int(plain) if SMALLEST_INTEGER <= int(plain) <= LARGEST_INTEGER else None
