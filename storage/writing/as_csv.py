"""A rewritten table as CSV, in the dialect that it came in."""

import codecs
from collections.abc import Iterator

import numpy as np

from ...kernels.jit import Array
from ..files import Location, written
from ..reading.arrow import (
    Strings,
    joined,
    matching,
    pa,
    pc,
    replaced,
    strings,
    taken,
    to_arrow,
    utf8_of,
)
from ..reading.cells import traits as t
from ..reading.cells.single import tidied
from ..reading.grids.grid import Dialect
from .rewrites import Rewrite
from .sheets import HARMLESS, guarded


def write_as_csv(rewrite: Rewrite, path: Location, dialect: Dialect) -> None:
    try:
        _write(rewrite, path, dialect)
    except UnicodeEncodeError:  # a fix has come from a file with other letters
        _write(rewrite, path, dialect._replace(encoding="utf-8-sig"))


def _write(rewrite: Rewrite, path: Location, dialect: Dialect) -> None:
    encoder = codecs.getincrementalencoder(dialect.encoding)()
    with written(path) as out:
        for lines in _chunks(rewrite, dialect):
            data = utf8_of(joined(lines, dialect.newline))[0].tobytes()
            out.write(data if dialect.encoding == "utf-8" else encoder.encode(data.decode()))


def _chunks(rewrite: Rewrite, dialect: Dialect) -> Iterator[Strings]:
    grid, head = rewrite.table.grid, rewrite.head()
    is_text, is_toa5 = bool(grid.dialect), grid.form == "toa5"
    if dialect.has_sep_line:
        yield strings([f"sep={dialect.separator}"])
        del head[0]
    texts = strings([c if type(c) is str else str(tidied(c)) for row in head for c in row])
    cells = _quoted(_guarded(texts, len(texts) * is_text), dialect, "" if is_toa5 else None)
    yield _lines(cells, np.array([len(row) for row in head]), dialect)
    for edited in rewrite.blocks():
        block, cells = edited.block, _guarded(edited.texts, edited.first_new * is_text)
        cells = _quoted(cells, dialect, r"[^-+.0-9eE]|^[eE]|\d-" if is_toa5 else None)
        is_blank = (block.lexicon.traits == t.EMPTY)[block.codes].all(axis=0) & (block.widths <= 1)
        widths = np.where(is_blank, 0, len(rewrite.names))
        # To InfluxDB an empty line means that another header follows.
        widths = widths[~is_blank] if grid.form == "influx" else widths
        yield _lines(taken(cells, edited.codes.T[~is_blank].ravel()), widths, dialect)


def _guarded(texts: Strings, verbatim: int) -> Strings:
    """The first `verbatim` came from CSV, and keep the guard that they had there."""
    is_formula = matching(texts, r"^[' ]*[-=+@\t\r]") & ~matching(texts, rf"^\s*{HARMLESS}\s*$")
    if not is_formula.any():
        return texts
    is_formula[:verbatim] &= ~matching(texts[:verbatim], r"""^'|^\s*="\d+"\s*$""")
    formulas = taken(texts, np.flatnonzero(is_formula)).to_pylist()
    return replaced(texts, is_formula, strings([*map(guarded, formulas)]))


def _quoted(texts: Strings, dialect: Dialect, also: str | None) -> Strings:
    """Quote the cells that need it, and those in which the pattern `also` is found."""
    pattern = rf'["\r\n\x{{{ord(dialect.separator):x}}}]' + ("" if also is None else f"|{also}")
    needs_quotes = matching(texts, pattern)
    inner = pc.replace_substring(taken(texts, np.flatnonzero(needs_quotes)), '"', '""')
    return replaced(texts, needs_quotes, joined('"', inner, '"'))


def _lines(cells: Strings, widths: Array, dialect: Dialect) -> Strings:
    starts = to_arrow(np.append(0, np.cumsum(widths)).astype(np.int32))
    return pc.binary_join(pa.ListArray.from_arrays(starts, cells), strings([dialect.separator])[0])
