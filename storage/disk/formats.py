"""Which format a store has, and whether its records are whole."""

import secrets
from pathlib import Path

import lmdb
import msgspec

from ..errors import StoreError
from . import format_1, format_3
from .records import Databases, Records, encode

FORMAT = 4


def new_id() -> str:
    return secrets.token_hex(8)


def checked_databases(env: lmdb.Environment, txn: lmdb.Transaction, place: Path) -> Databases:
    """Make them in a new store, and upgrade them in an old one."""
    is_new = not txn.cursor().first()
    if not is_new and txn.get(b"meta") is None:
        raise StoreError(f"{place} holds an LMDB database that is not a starclean store")
    meta = env.open_db(b"meta", txn=txn)
    found = msgspec.msgpack.decode(txn.get(b"format", b"\xc0", db=meta))
    if type(found) is int and found > FORMAT:
        raise StoreError(
            f"the store in {place} has format {found}, and this release reads "
            f"format {FORMAT}: upgrade starclean"
        )
    databases = Databases.open(env, txn)
    records = Records(txn, databases)
    if is_new or (found == 1 and txn.get(b"checksum", db=meta) is None):
        format_1.upgrade(txn, log=databases.log, pages=databases.pages)
        txn.put(b"format", encode(FORMAT), db=meta)
        txn.put(b"notes", encode({"id": new_id()}), db=meta)
        records.recount()
        records.seal()
    else:
        records.verify()
        if found in (2, 3):  # format 2 lacked `history`, which has just been made
            format_3.upgrade(records, databases.history)
            records.put(meta, b"format", encode(FORMAT))
            records.seal()
    return databases
