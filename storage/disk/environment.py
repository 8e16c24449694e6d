"""A store's LMDB file: who may open it, whether it is safe to, and transactions on it."""

import fcntl
import operator
import os
import re
import shutil
import struct
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO, TypeVar

import lmdb
import msgspec
from lmdb import verify

from ..errors import DamageError, StoreError, damage_in, printable
from ..files import sync

DATA, READERS, LOCK = "data.mdb", "lock.mdb", "daemon.lock"
FATAL = (lmdb.PanicError, lmdb.CorruptedError, lmdb.PageNotFoundError)

_FILE_FORMAT = 0  # that of LMDB 0.9; the library can also write one that 0.9 cannot read
_READER_CHECK_EVERY_S = 1
# Pages that nothing uses, and a value with more pages than it needs, waste room and do no harm.
_HARMLESS = re.compile(r"a leak|header mp_pages|overflow_pages")
_BOUNDS, _NODE = (
    struct.Struct("=12xHH"),
    struct.Struct("=HIH"),
)  # the headers of a page and a record

Result = TypeVar("Result")


@contextmanager
def locked(folder: Path) -> Iterator[TextIO]:
    """Keep out all others that would write to the store."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK).open("a")
        _own_as_folder(folder / LOCK)
    except OSError as error:
        raise StoreError(f"cannot open the store in {folder}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(f"another starclean is using the store in {folder}") from None
        yield lock


@contextmanager
def opening(place: Path) -> Iterator[None]:
    """Turn what can go wrong in reading a store into errors that name it."""
    try:
        yield
    except (DamageError, msgspec.DecodeError, zlib.error, *FATAL) as error:
        raise damage_in(place, error) from None
    except (OSError, lmdb.Error) as error:
        raise StoreError(printable(f"cannot open the store in {place}: {error}")) from None


def open_lmdb(path: Path, **options: Any) -> lmdb.Environment:
    return lmdb.open(str(path), max_dbs=16, lib_version=_FILE_FORMAT, **options)


class _Walk(verify._Verifier):
    """Passes a sound leaf of plain records at once, and leaves any other to the library."""

    def _walk_leaf(self, ctx: Any, pgno: int, buf: Any) -> None:
        is_plain = ctx["key_cmp"] is verify._cmp_lexical and not ctx["is_free"]
        keys = self._keys_in(bytes(buf)) if is_plain and not self.eng["has_txnid"] else None
        last = ctx["last_key"]
        if keys and (last is None or last < keys[0]) and all(map(operator.lt, keys, keys[1:])):
            ctx["last_key"], ctx["entries"] = keys[-1], ctx["entries"] + len(keys)
        else:
            super()._walk_leaf(ctx, pgno, buf)

    def _keys_in(self, page: bytes) -> list[bytes] | None:
        (lower, upper), size, keys = _BOUNDS.unpack_from(page), len(page), []
        if self.pagebase or not _BOUNDS.size <= lower <= upper <= size == self.psize:
            return None
        for place in memoryview(page)[_BOUNDS.size : lower & ~1].cast("H"):
            if not upper <= place <= size - _NODE.size:
                return None
            value_bytes, more_and_flags, key_bytes = _NODE.unpack_from(page, place)
            end = place + _NODE.size + key_bytes
            if more_and_flags or end + value_bytes > size:
                return None
            keys.append(page[place + _NODE.size : end])
        return keys


def check_structure(file: Path) -> None:
    """Walk a file that nobody is writing. LMDB trusts its pages, and would crash on bad ones."""
    with file.open("rb") as data:
        size = os.fstat(data.fileno()).st_size
        walk: Any = _Walk(data, size)
        try:
            faults = [fault for fault in walk.verify() if not _HARMLESS.search(fault)]
        except verify.VerifyError as error:
            raise DamageError(str(error) if size else "the file is empty") from None
    # The walk reads only the first page of a long value.
    if any(walk.live[size // walk.psize :]) or any("EOF" in fault for fault in faults):
        raise DamageError("the file has been cut short")
    if faults:
        raise DamageError(faults[0])


@contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """Give a new folder on the same disk, so that its file can take `target`'s place at once."""
    prefix = f".{target.name}.draft-"
    with tempfile.TemporaryDirectory(prefix=prefix, dir=target.parent) as folder:
        yield Path(folder)


def put_in_place(draft: Path, target: Path) -> None:
    """After a power cut, `target` is either as it was or all of `draft`."""
    _own_as_folder(draft, target.parent)
    sync(draft)
    draft.replace(target)
    sync(target.parent)


def replace_data(draft: Path, folder: Path) -> None:
    """Make `draft` the file of a locked store."""
    (folder / READERS).unlink(missing_ok=True)  # a backup under way keeps the old pair
    put_in_place(draft, folder / DATA)


def _own_as_folder(file: Path, folder: Path | None = None) -> None:
    # What root leaves in the folder, the service's user must be able to write.
    if os.geteuid() == 0:
        owner = (folder or file.parent).stat()
        os.chown(file, owner.st_uid, owner.st_gid)


def copy_data(folder: Path, target: Path) -> None:
    """Copy a store's file as one commit left it, also while its daemon runs. No page is trusted."""
    if not (folder / DATA).exists():
        raise StoreError(f"there is no store in {folder}")
    with target.open("wb") as out:
        if not (folder / READERS).exists() or not (folder / DATA).stat().st_size:
            with (folder / DATA).open("rb") as unused:
                return shutil.copyfileobj(unused, out)
        while True:
            try:
                with open_lmdb(folder, readonly=True) as env:
                    env.reader_check()
                    return env.copyfd(out.fileno())
            except lmdb.MapResizedError:  # the daemon's grew just now
                out.truncate(out.seek(0))
            except (lmdb.InvalidError, lmdb.CorruptedError) as error:
                raise DamageError(str(error)) from None


class Environment:
    """Open it under `locked`. One thread writes, and any may read."""

    def __init__(self, folder: Path, map_bytes: int) -> None:
        for unfinished in folder.glob(f".{DATA}.draft-*"):
            shutil.rmtree(unfinished, ignore_errors=True)
        if not (folder / DATA).exists():  # made aside, so that an empty file is always damage
            with draft_beside(folder / DATA) as draft:
                open_lmdb(draft).close()
                replace_data(draft / DATA, folder)
        check_structure(folder / DATA)
        self.lmdb = open_lmdb(folder, map_size=map_bytes)
        self.lmdb.reader_check()
        self.page_bytes: int = self.lmdb.stat()["psize"]
        self._resizing = threading.Lock()  # the map must not move under a reader
        self._next_reader_check = 0.0

    def close(self) -> None:
        with self._resizing:
            self.lmdb.close()

    @property
    def size_bytes(self) -> int:
        return (self.lmdb.info()["last_pgno"] + 1) * self.page_bytes

    @contextmanager
    def reading(self) -> Iterator[lmdb.Transaction]:
        with self._resizing:
            try:
                txn = self.lmdb.begin()
            except lmdb.ReadersFullError:
                self.lmdb.reader_check()
                txn = self.lmdb.begin()
            with txn:
                yield txn

    def write(self, write: Callable[[lmdb.Transaction], Result]) -> Result:
        """Run `write` and sync. It runs again if the map was full. Its values are buffers."""
        # A reader that was killed keeps its slot, and with it every page freed since.
        if time.monotonic() >= self._next_reader_check:
            self._next_reader_check = time.monotonic() + _READER_CHECK_EVERY_S
            self.lmdb.reader_check()
        while True:
            try:
                with self.lmdb.begin(write=True, buffers=True) as txn:
                    return write(txn)
            except lmdb.MapFullError:
                self.remap(2)

    def remap(self, factor: int = 1) -> None:
        """Map the file afresh. Pages that were read count as the process's memory until then."""
        with self._resizing:
            self.lmdb.set_mapsize(factor * self.lmdb.info()["map_size"])
