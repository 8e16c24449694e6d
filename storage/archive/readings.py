"""Finds readings among the history's files, and keeps those files within their bound.

Files are numbered in the order of their making. A tail becomes the segment of its number. When
there is no room for a segment, an *excerpt* keeps the readings of the devices that had trouble.
A file's time is when its last reading came.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .rows import Choice, Rows, joined
from .tail import NAMES, ROWS, Tail, read_tail, remove_tail

SEGMENT, EXCERPT = ".parquet", ".excerpt.parquet"

_NAME = re.compile(r"([0-9]{10})(\..+)")
_SHARE_OF_EXCERPTS = 4  # at most a quarter of the room

log = logging.getLogger("starclean")


class File(NamedTuple):
    number: int
    kind: str  # the ending of its name
    path: Path
    size_bytes: int
    came_at: float


def files_in(folder: Path) -> list[File]:
    """The oldest come first."""
    found = []
    with os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):
                if name := _NAME.fullmatch(entry.name):
                    size, came_at = entry.stat().st_size, entry.stat().st_mtime
                    found.append(File(int(name[1]), name[2], Path(entry), size, came_at))
    return sorted(found)


def next_number(folder: Path) -> int:
    return max((file.number for file in files_in(folder)), default=0) + 1


def new_tail(folder: Path, least_number: int) -> Tail:
    return Tail(folder / f"{max(next_number(folder), least_number):010}")


def redate_files(folder: Path, before: float) -> None:
    """Take the files from before a time to be of now."""
    for file in files_in(folder):
        if file.came_at < before:
            os.utime(file.path)


def file_by_file(
    folder: Path, choice: Choice, *, newest_first: bool = False, excerpts: bool = True
) -> Iterator[Rows]:
    """Yield the chosen readings of each file, also while a daemon changes the files."""
    for number in sorted({file.number for file in files_in(folder)}, reverse=newest_first):
        for kind in (ROWS, SEGMENT, EXCERPT)[: 2 + excerpts]:  # each turns into the next
            try:
                yield _read(folder / f"{number:010}{kind}", choice)
                break
            except FileNotFoundError:
                continue
            except PermissionError:
                raise
            except OSError as error:
                log.warning("the history's file %010d%s is passed over: %s", number, kind, error)


def find_readings(folder: Path, choice: Choice) -> Rows:
    """Return them in order of id, attribute and time."""
    return joined([*file_by_file(folder, choice)]).in_order()


def _read(path: Path, choice: Choice) -> Rows:
    if path.suffix == ROWS:
        return joined([read_tail(path).chosen(choice)])
    path.stat()  # since pyarrow is slow to load, and large
    from .segments import read_segment

    return read_segment(path, choice)


def seal_tails(folder: Path, below: int) -> bool:
    """Turn the tails with lower numbers into segments, and tell whether there were any.

    Raises OSError.
    """
    has_sealed = False
    for file in files_in(folder):
        if file.number < below and file.kind == NAMES:
            path = file.path.with_suffix(ROWS)
            if path.exists() and path.stat().st_size:
                from .segments import seal

                seal(path, path.with_suffix(SEGMENT))
                has_sealed = True
            remove_tail(path)
    return has_sealed


def trim(
    folder: Path, before: float, most_bytes: int, troubled: Callable[[float], list[str]]
) -> None:
    """Drop the segments whose readings all came before a time, and more until the rest fits.

    `troubled` names the vertices to keep of the segment that ended at a time. Raises OSError.
    """
    while files := [file for file in files_in(folder) if file.kind in (SEGMENT, EXCERPT)]:
        oldest = min(files, key=lambda file: file.came_at)
        excerpts = [file for file in files if file.kind == EXCERPT]
        whole = next((file for file in files if file.kind == SEGMENT), None)
        if oldest.came_at < before:
            oldest.path.unlink()
        elif _size(files) <= most_bytes:
            return
        elif not whole or (excerpts and _size(excerpts) > most_bytes // _SHARE_OF_EXCERPTS):
            excerpts[0].path.unlink()
        else:
            _keep_excerpt(whole, troubled(whole.came_at))


def _keep_excerpt(file: File, ids: list[str]) -> None:
    from .segments import read_segment, write_segment

    with suppress(OSError):  # making room comes first
        if ids and len((readings := read_segment(file.path, Choice(ids))).rows):
            write_segment(file.path.with_suffix(EXCERPT), readings, file.came_at)
    file.path.unlink()


def _size(files: list[File]) -> int:
    return sum(file.size_bytes for file in files)
