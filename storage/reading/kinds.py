"""Which kind of file a file is."""

import re
from pathlib import Path

from ..errors import InputError
from ..files import Location

TABLE_KINDS = ("csv", "xlsx", "parquet", "records")
START_BYTES = 1 << 16

_BY_SUFFIX: dict[str, str] = dict.fromkeys((".jsonl", ".json", ".ndjson"), "jsonl")
_BY_SUFFIX |= dict.fromkeys((".csv", ".tsv", ".tab", ".psv"), "csv")
_BY_SUFFIX |= dict.fromkeys((".ttl", ".turtle", ".nt"), "turtle")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKED = "this is packed with {}; unpack it first, or pack it with gzip"
_UNREAD = {
    rb'"?TOB[123]"?,': "this is a Campbell logger's binary file; convert it to TOA5",
    rb"SQLite format 3\0": "this is an SQLite database; export its table as CSV",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": "this is NetCDF or HDF5; export its table as CSV or Parquet",
    rb"ARROW1\0": "this is an Arrow or Feather file; save it as Parquet",
    rb"%PDF-\d": "this is a PDF document; export its table as CSV",
    rb"BZh\d1AY&SY": _PACKED.format("bzip2"),
    rb"\xfd7zXZ\0": _PACKED.format("xz"),
    rb"\x28\xb5\x2f\xfd": _PACKED.format("zstd"),
    rb"7z\xbc\xaf": _PACKED.format("7-Zip"),
    rb"(?s).{257}ustar[\0 ]": "this is a tar archive; unpack it first",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml |!doctype |html)": "this is XML or HTML; export it as CSV",
}
_JSON_START = re.compile(r'\{\s*("|$)|\[\s*([{\]]|\[\s*\{|$)')
_TURTLE_LINE = re.compile(
    r"^\s*(@prefix\s|@base\s|PREFIX\s+\S*:|(<\S+>|_:\S+)\s+<\S+>\s)", re.MULTILINE
)
_FIRST_RECORD = re.compile(r'[\[\s]*\{\s*"')
_UPDATE_WORDS = re.compile(r'"(op|attrs)"\s*:')


def stem_of(path: Location) -> str:
    return "stdin" if path == "-" else Path(Path(path).name.removesuffix(".gz")).stem


def suffix_of(path: Location) -> str:
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def as_ascii(start: bytes) -> str:
    """Return enough of a text to tell its kind, whatever its encoding."""
    return start.replace(b"\0", b"").decode("ascii", "ignore").lstrip()


def kind_of(path: Location, start: bytes, given: str | None) -> str:
    """Return one of TABLE_KINDS, or turtle, jsonl or json. Raises InputError."""
    kind = given or _sniffed(path, start)
    return _kind_of_json(as_ascii(start), suffix_of(path) == ".json") if kind == "jsonl" else kind


def _sniffed(path: Location, start: bytes) -> str:
    if start.startswith(_WORKBOOK_STARTS):
        return "xlsx"
    if start.startswith(b"PAR1") and not start[4:5].isalnum() and start[4:5] not in b",;\t _":
        return "parquet"
    for pattern, cause in _UNREAD.items():
        if re.match(pattern, start):
            raise InputError(f"{path}: {cause}")
    text, by_name = as_ascii(start), _BY_SUFFIX.get(suffix_of(path))
    if by_name != "turtle" and _JSON_START.match(text[:4096]):
        return "jsonl"
    if by_name or _TURTLE_LINE.search(text[:4096]):
        return by_name or "turtle"
    separators = "[,;\t|% ]" if suffix_of(path) in (".dat", ".txt") else "[,;\t|%]"
    is_table = not text.startswith(("{", "[")) and re.search(separators, text)
    return "csv" if is_table and re.search(r"[\r\n]", text[is_table.end() :]) else "jsonl"


def _kind_of_json(text: str, is_document: bool) -> str:
    """`json` is updates that are spread over lines, as an editor or `jq` writes them."""
    line = re.split(r"[\r\n]", text, maxsplit=1)[0].rstrip()
    is_open = is_document and line[:1] + line[-1:] in ("[}", "[{", "{,", "{[", "{{")
    is_spread = (is_open or bool(re.fullmatch(r"[\[{\s]+|\[.*,", line))) and line != text.rstrip()
    first = text if is_spread else line
    if (
        _FIRST_RECORD.match(text)
        and ("}" in first or len(first) > START_BYTES // 4)
        and not _UPDATE_WORDS.search(first)
    ):
        return "records"
    return "json" if is_spread else "jsonl"
