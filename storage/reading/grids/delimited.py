"""CSV and its kin, a megabyte at a time.

Arrow parses every chunk in which each line is a row and all rows are as wide. Python's own reader,
which forgives padding around quotes and can name a faulty line, parses the others.
"""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, NamedTuple

import numpy as np
import pyarrow.csv

from ...errors import InputError
from ...files import LONGEST_LINE, scratch_file, too_long
from ..arrow import Strings, blanks, lengths_of, matching, pa, pc, strings, strings_in
from ..encodings import copy_as_utf8, encoding_in
from ..options import ReadOptions
from .grid import (
    HEAD_ROWS,
    LONGEST_CELL,
    Dialect,
    Grid,
    Slab,
    check_width,
    in_columns,
    long_cell,
    too_wide,
    widths_of,
)
from .separators import rows_in, separator_given, separator_of

_CHUNK_BYTES, _BYTES_A_COLUMN, _SAMPLE_BYTES = 1 << 20, 400, 1 << 18
_FEWEST_HEAD_ROWS = 8
_BOM = b"\xef\xbb\xbf"
_STARTS = {
    "toa5": re.compile(r'"?TOA5"?[,;\t]'),
    "influx": re.compile(r"#(group|datatype|default),|,result,table,"),
}
# A file of these forms may go on with another header. Here is the start of such a header's first
# line, how many lines it has, and which of them names the columns.
_HEADERS = {
    "toa5": (re.compile(rb'\n"?TOA5"?[,;\t]'), 4, 1),
    "influx": (re.compile(rb"\n,result,table,"), 1, 0),
}
_ANNOTATIONS = re.compile(rb"^#(?:group|datatype|default),.*", re.MULTILINE)


class _Section(NamedTuple):
    start: int  # a byte
    end: int
    line: int
    names: list[str]


def csv_grid(file: IO[bytes], place: str, name: str, options: ReadOptions, kept: ExitStack) -> Grid:
    """The file must be one that can seek, and stay open as long as `kept` does."""
    encoding = encoding_in(file, place, options.encoding)
    if encoding not in ("utf-8", "utf-8-sig"):
        copy_as_utf8(file, encoding, file := kept.enter_context(scratch_file()))
    csv.field_size_limit(LONGEST_CELL)
    text = _Text(file, place, separator_given(options.separator))
    rows, lines = text.head(options.header_row or 0)
    dialect = Dialect(text.separator, encoding, text.newline, text.has_sep_line)
    header_row, sections = None, [_Section(text.start, text.end, 1, [])]
    if text.form == "toa5" and len(rows) >= 4 and len(rows[1]) > 1 and all(map(any, rows[1:3])):
        header_row = 1
    elif text.form == "influx":
        header_row = next((n for n, row in enumerate(rows) if row and row[0][:1] != "#"), None)
    if header_row is not None and options.header_row not in (None, 0, lines[header_row]):
        header_row = None
    if header_row is not None:
        sections = text.sections(lines[header_row], rows[header_row])
        known = {*rows[header_row]}
        others = (name for section in sections for name in section.names if name not in known)
        rows[header_row] = [*rows[header_row], *dict.fromkeys(others)]

    def slabs(row: int, width: int) -> Iterator[Slab]:
        for section in sections:
            names = rows[header_row] if header_row is not None else []
            is_alike = names == section.names
            for slab in text.slabs(section, lines[row], width if is_alike else len(section.names)):
                yield slab if is_alike else _rearranged(slab, section.names, names)

    return Grid(place, name, rows, lines[:-1], slabs, text.form, dialect, header_row)


def _rearranged(slab: Slab, own: list[str], names: list[str]) -> Slab:
    count = len(slab.lines)
    columns = {name: slab.cells.slice(n * count, count) for n, name in enumerate(own)}
    cells = pa.concat_arrays([columns.get(name, blanks(count)) for name in names])
    return Slab(cells, slab.lines, np.where(slab.widths > 0, len(names), 0))


class _Text:
    def __init__(self, file: IO[bytes], place: str, separator: str | None) -> None:
        self._file, self._place = file, place
        self.end = file.seek(0, os.SEEK_END)
        while self.end:  # a logger that loses power leaves zeros
            start = file.seek(max(self.end - _SAMPLE_BYTES, 0))
            self.end = start + len(file.read(self.end - start).rstrip(b"\0\x1a"))
            if self.end > start:
                break
        file.seek(0)
        data = file.read(min(_SAMPLE_BYTES, self.end))
        marks = re.match(b"(?:%s)*" % _BOM, data)
        self.start = marks.end() if marks else 0
        sample = data[self.start :].decode(errors="ignore")
        hint = re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', sample)  # Excel's own
        if hint:
            separator, sample = separator or hint[1], sample[hint.end() :]
            self.start += len(hint[0].encode())
        self.has_sep_line, self.newline = bool(hint), "\r\n" if "\r\n" in sample else "\n"
        self.form = next((form for form, start in _STARTS.items() if start.match(sample)), "csv")
        usual = "," if self.form == "influx" else None
        self.separator = separator or usual or separator_of(sample, place)

    def head(self, least_line: int) -> tuple[list[list[str]], list[int]]:
        """Return the first rows, where each starts, and the line after the last."""
        rows, lines, filled, cells = list[list[str]](), [1], 0, 0
        chunks = self._chunks(_Section(self.start, self.end, 1, []), 1, 1 << 14)
        for line, chunk in chunks:
            some, starts = self._parsed(chunk, line, chunks)
            for row, start in zip(some, starts, strict=False):
                check_width(f"{self._place}:{start}", len(row))
                if start >= least_line and any(row) and not row[0].startswith("# "):
                    filled, cells = filled + 1, cells + len(row)
            rows, lines = rows + some, lines[:-1] + starts
            if filled >= (HEAD_ROWS if cells < _SAMPLE_BYTES else _FEWEST_HEAD_ROWS):
                break
        return rows, lines

    def sections(self, header_line: int, names: list[str]) -> list[_Section]:
        """Divide the file at each further header."""
        pattern, count, naming = _HEADERS[self.form]
        whole = _Section(self.start, self.end, 1, names)
        starts, position = list[tuple[int, int]](), self.start
        for line, chunk in self._chunks(whole, 1, _CHUNK_BYTES):
            counted = 0
            for found in pattern.finditer(b"\n" + chunk):
                line, counted = line + chunk.count(b"\n", counted, found.start()), found.start()
                starts += [(position + counted, line)] * (line > header_line)
            position += len(chunk)
        sections = [whole]
        for start, line in starts:
            self._file.seek(start)
            header = [self._file.readline(LONGEST_LINE) for _ in range(count)]
            own = next(
                rows_in(header[naming].decode(errors="replace"), self.separator, strict=False), []
            )
            sections[-1] = sections[-1]._replace(end=start)
            sections.append(_Section(self._file.tell(), self.end, line + count, own or names))
        return sections

    def slabs(self, section: _Section, first_line: int, width: int) -> Iterator[Slab]:
        chunks = self._chunks(section, first_line, max(_CHUNK_BYTES, _BYTES_A_COLUMN * width))
        for line, chunk in chunks:
            if self.form == "influx" and b"#" in chunk:
                chunk = _ANNOTATIONS.sub(b"", chunk)
            if slab := self._in_bulk(chunk, line, width):
                yield slab
                continue
            rows, lines = self._parsed(chunk, line, chunks)
            if rows:
                cells = strings(in_columns(self._place, rows, lines[:-1], width))
                yield Slab(cells, np.array(lines[:-1]), widths_of(rows))

    def _chunks(self, section: _Section, first_line: int, size: int) -> Iterator[tuple[int, bytes]]:
        """Yield whole lines from `first_line` on, many at a time, after the number of the first."""
        position, line, wanted = section.start, section.line, size
        while position < section.end:
            self._file.seek(position)
            chunk = self._file.read(min(wanted, section.end - position))
            if not chunk:
                raise InputError(f"{self._place}: the file became shorter while it was read")
            if position + len(chunk) < section.end:
                chunk = chunk[: max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1]
            if not chunk:
                if wanted > LONGEST_LINE:
                    raise too_long(self._place, line)
                wanted = min(4 * wanted, LONGEST_LINE + 1)
                continue
            position, wanted, count = position + len(chunk), size, _count_lines(chunk)
            if line < first_line:
                chunk = b"".join(chunk.splitlines(keepends=True)[first_line - line :])
            if chunk:
                yield max(line, first_line), chunk
            line += count

    def _in_bulk(self, chunk: bytes, line: int, width: int) -> Slab | None:
        separator = self.separator
        if separator == " " or not separator.isascii() or len(chunk) > LONGEST_CELL:
            return None
        if b'"' in chunk:
            between = rf"\x{ord(separator):02x}"
            cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{between}]*)'
            whole = strings_in(chunk, np.array([0, len(chunk)]))
            if not matching(whole, rf"^{cell}(?:[\r\n{between}]{cell})*$")[0]:
                return None
        first = re.search(rb"[^\r\n]+", chunk)
        count = len(next(rows_in(first[0].decode(), separator, strict=False))) if first else 1
        check_width(f"{self._place}:{line}", count)
        names = [*map(str, range(count))]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(chunk) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        rows = table.num_rows
        columns = [part for column in table.columns for part in column.chunks]
        cells: Strings = pa.concat_arrays([*columns, blanks(rows * max(width - count, 0))])
        if count > width:
            is_filled = lengths_of(pc.utf8_trim_whitespace(cells[rows * width :])) > 0
            for row in np.flatnonzero(is_filled.reshape(-1, rows).any(axis=0))[:1].tolist():
                raise too_wide(self._place, line + row, count, width)
        widths = np.full(rows, count, np.int32)
        if (lengths_of(cells[:rows]) == 0).any():
            widths *= np.fromiter(map(bool, chunk.splitlines()), bool, rows)
        return Slab(cells[: rows * width], np.arange(line, line + rows), widths)

    def _parsed(
        self, chunk: bytes, line: int, more: Iterator[tuple[int, bytes]]
    ) -> tuple[list[list[str]], list[int]]:
        """Return the rows, where each starts, and the line after the last.

        If the chunk ends within a cell, this takes more.
        """
        rows, lines = list[list[str]](), [line]
        while True:
            reader = rows_in(self._unpadded(chunk.decode()), self.separator, strict=True)
            try:
                for row in reader:
                    rows.append(row)
                    lines.append(line + reader.line_num)
                return rows, lines
            except csv.Error as error:
                rest = b"".join(chunk.splitlines(keepends=True)[lines[-1] - line :])
                if "end of data" not in str(error) or not (added := _at_least(len(rest), more)):
                    raise self._fault(lines[-1], error, rest) from None
                chunk, line = rest + added, lines[-1]

    def _fault(self, line: int, error: csv.Error, rest: bytes) -> InputError:
        cause = "a cell that starts with a quote must end with one, and have those inside doubled"
        if "field limit" not in str(error):
            return InputError(f"{self._place}:{line}: {cause} ({error})")
        hint = "; is a closing quote missing?" * (b'"' in rest.partition(b"\n")[0])
        return long_cell(self._place, line, hint)

    def _unpadded(self, text: str) -> str:
        """The csv module takes a space after a closing quote for a fault."""
        if self.separator == " " or '" ' not in text:
            return text
        padded = re.compile(rf'" +(?={re.escape(self.separator)}|\r|$)', re.MULTILINE)

        def bare(cell: re.Match[str]) -> str:
            stripped = cell[0].rstrip(" ")
            return stripped if padded.match(text, cell.start() + len(stripped) - 1) else cell[0]

        return re.sub(r'"(?:[^"]++|"")*+" *', bare, text)


def _count_lines(chunk: bytes) -> int:
    returns = chunk.count(b"\r") - chunk.count(b"\r\n") if b"\r" in chunk else 0
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))) + returns


def _at_least(size: int, chunks: Iterator[tuple[int, bytes]]) -> bytes:
    taken = bytearray()
    for _, chunk in chunks:
        taken += chunk
        if len(taken) >= size:
            break
    return bytes(taken)
