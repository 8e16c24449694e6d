"""Copies of a store. A backup is one file: the store's own, as one commit left it.

Each copy is made aside and read whole before it takes a name that anything uses.
"""

import itertools
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import lmdb
import msgspec

from ..errors import InputError, StoreError, WriteError, printable
from ..memory.reclaim import reclaimed, survey
from ..messages.clock import horizon_ts
from .environment import (
    DATA,
    Environment,
    copy_data,
    draft_beside,
    locked,
    opening,
    put_in_place,
    replace_data,
)
from .formats import checked_databases, new_id
from .pages import batch_of
from .records import Records, encode
from .store import Commit, Store

REPLACED = f"{DATA}.replaced"

log = logging.getLogger("starclean")


class Summary(NamedTuple):
    seq: int
    standing: int
    outbox: int
    size_bytes: int


def back_up(folder: Path, target: Path, *, overwrite: bool) -> Summary:
    if target.is_dir() or target.resolve().parent == folder.resolve():
        raise InputError(printable(f"{target}: a backup is a file, outside the store's folder"))
    if os.path.lexists(target) and not overwrite:
        raise InputError(printable(f"{target} exists; --force replaces it"))
    with _copying_to(target), draft_beside(target) as draft:
        summary = _copy_checked(folder, draft)
        put_in_place(draft / DATA, target)
    return summary


def verify(source: Path) -> Summary:
    """Read all of a store's folder or of a backup, and change neither."""
    with scratch_folder() as draft:
        return _copy_checked(source, draft)


@contextmanager
def copy_of(folder: Path) -> Iterator[Store]:
    """Open a passing copy of a store, which a daemon may be using."""
    with scratch_folder() as draft:
        _copy_checked(folder, draft)
        with Store(draft) as store:
            yield store


def restore(source: Path, folder: Path, *, overwrite: bool) -> Summary:
    """The store that is there, if any, is kept beside the new one."""
    with locked(folder), _copying_to(folder), draft_beside(folder / DATA) as draft:
        if (is_there := (folder / DATA).exists()) and not overwrite:
            raise InputError(printable(f"there is a store in {folder}; --force replaces it"))
        summary = _copy_checked(source, draft, as_new=True)
        if is_there:
            names = (folder / f"{REPLACED}-{number}" for number in itertools.count(1))
            kept = next(name for name in names if not os.path.lexists(name))
            kept.hardlink_to(folder / DATA)
            log.info("the store that was there is kept as %s", kept)
        replace_data(draft / DATA, folder)
    return summary


def compact(folder: Path, tombstones: int) -> tuple[int, int]:
    """Return the file's size before and after."""
    if not (folder / DATA).exists():
        raise StoreError(printable(f"there is no store in {folder}"))
    with Store(folder) as store, _copying_to(folder):
        before = (folder / DATA).stat().st_size
        store.replace_graph(
            reclaimed(store.graph, survey(store.graph, tombstones)[0], horizon_ts())
        )
        try:
            store.commit(Commit(history=store.history.take_journal()))
            while store.has_chores:
                store.commit(Commit())
        except WriteError as error:
            log.warning("%s; only its unused pages are given back", error)
        with draft_beside(folder / DATA) as draft:
            store.copy_compacted(draft)
            replace_data(draft / DATA, folder)
    return before, (folder / DATA).stat().st_size


@contextmanager
def scratch_folder() -> Iterator[Path]:
    # /tmp is often in memory, and a store can be larger.
    on_disk = "/var/tmp" if "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="starclean-", dir=on_disk) as folder:
        yield Path(folder)


@contextmanager
def _copying_to(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, lmdb.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise StoreError(printable(f"cannot write to {target}: {cause}")) from None


def _copy_checked(source: Path, draft: Path, *, as_new: bool = False) -> Summary:
    def read(txn: lmdb.Transaction) -> Summary:
        db = checked_databases(env.lmdb, txn, source)
        for database in (db.log, db.pages):
            for page in txn.cursor(database).iternext(keys=False):
                batch_of(bytes(page))
        if as_new:
            notes = msgspec.msgpack.decode(txn.get(b"notes", b"", db=db.meta))
            # Its `seq` will count some numbers again, and it lacks what the session has had since.
            notes["id"] = new_id()
            notes["former_filters"] = notes.get("former_filters", []) + notes.pop("filters", [])
            records = Records(txn, db)
            records.put(db.meta, b"notes", encode(notes))
            records.seal()
        seq = msgspec.msgpack.decode(txn.get(b"seq", b"\0", db=db.meta))
        standing, outbox = (txn.stat(database)["entries"] for database in (db.standing, db.outbox))
        return Summary(seq, standing, outbox, env.size_bytes)

    if not source.exists():
        raise StoreError(printable(f"there is no {source}"))
    with opening(source):
        if source.is_file() and source.name != DATA:
            shutil.copyfile(source, draft / DATA)
        else:
            copy_data(source.parent if source.name == DATA else source, draft / DATA)
        with closing(Environment(draft, 1 << 24)) as env:
            return env.write(read)
