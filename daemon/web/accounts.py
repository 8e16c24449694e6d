"""The users and the tokens, in access/users.json in the store's folder.

The folder `access` is the sign that logins are wanted, so a lost or empty file lets nobody in.
The daemon notices a change at the next request. To make a user in code, before `run(config)` or
while it runs:

    add_user(Path(config.store.path), "demo", "operator", password)
"""

import fcntl
import hashlib
import logging
import os
import re
import secrets
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Literal

import argon2
import msgspec

from ...storage.errors import InputError, printable

Role = Literal["viewer", "operator"]
Kind = Literal["user", "token"]

FOLDER, _FILE, _DRAFT = "access", "users.json", ".users.json.new"
LONGEST_NAME, LONGEST_PASSWORD = 64, 1024
_SHORTEST_PASSWORD, _MOST_ACCOUNTS, _LARGEST_FILE = 8, 1000, 1 << 20

# The library's default takes 64 MB for each hash, which a small box may not have to spare.
_HASHER = argon2.PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_NOBODYS_HASH = (
    f"$argon2id$v=19$m={_HASHER.memory_cost},t={_HASHER.time_cost},p=1${'A' * 22}${'A' * 43}"
)

log = logging.getLogger("starclean")


class Account(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    kind: Kind
    role: Role
    hash: str


def check_name(name: str) -> None:
    if not re.fullmatch(rf"\w[\w.@-]{{0,{LONGEST_NAME - 1}}}", name):
        cause = (
            f"up to {LONGEST_NAME} letters, digits and _ . @ -, and starts with a letter or digit"
        )
        raise InputError(f"a name has {cause}")


def add_user(store: Path, name: str, role: Role, password: str) -> None:
    """Raises InputError, as do all that read or change the file."""
    _add(store, Account(name, "user", role, _hash_of_password(password)))


def add_token(store: Path, name: str, role: Role) -> str:
    token = f"starclean_{secrets.token_urlsafe(32)}"
    _add(store, Account(name, "token", role, _hash_of_token(token)))
    return token


def set_password(store: Path, name: str, password: str) -> None:
    hashed = _hash_of_password(password)
    find(store, "user", name)
    with _changing(store) as accounts:
        accounts[name] = msgspec.structs.replace(_among(accounts, "user", name), hash=hashed)


def remove(store: Path, kind: Kind, name: str) -> None:
    find(store, kind, name)
    with _changing(store) as accounts:
        del accounts[_among(accounts, kind, name).name]


def find(store: Path, kind: Kind, name: str) -> Account:
    return _among(read_accounts(store), kind, name)


def refuse_taken(accounts: dict[str, Account], name: str) -> None:
    if taken := accounts.get(name):
        raise InputError(f"there is a {taken.kind} `{name}` already")


def read_accounts(store: Path) -> dict[str, Account]:
    path = store / FOLDER / _FILE
    try:
        with path.open("rb") as file:
            accounts = msgspec.json.decode(file.read(_LARGEST_FILE), type=list[Account])
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise _failure("read", path, error) from None
    except (msgspec.DecodeError, UnicodeError):
        advice = "put back a copy, or delete it and add the users and tokens again"
        raise InputError(printable(f"{path} is damaged; {advice}")) from None
    return {account.name: account for account in accounts}


def is_password_of(user: Account | None, password: str) -> bool:
    """It takes as long for a user that does not exist."""
    try:
        return _HASHER.verify(user.hash if user else _NOBODYS_HASH, _bytes_of(password))
    except (argon2.exceptions.VerificationError, ValueError):
        return False


def write_private(folder: int, name: str, content: bytes) -> None:
    """Make a new file in an open folder, which only the folder's owner and root can read."""
    with suppress(FileNotFoundError):
        os.unlink(name, dir_fd=folder)
    with open(name, "xb", opener=partial(os.open, mode=0o600, dir_fd=folder)) as file:
        _own_as(file.fileno(), folder)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


class Accounts:
    """The daemon's view of the file. Once logins are needed, they are until it stops."""

    def __init__(self, store: Path, on_needed: Callable[[], None], *, are_needed: bool) -> None:
        self._store, self._on_needed = store, on_needed
        self._are_always_needed, self.are_needed = are_needed, False
        self._version: object = None
        self._users: dict[str, Account] = {}
        self._tokens: dict[str, Account] = {}
        self.problem: str | None = None
        self.refresh()

    def refresh(self) -> None:
        if not self.are_needed:
            if not self._are_always_needed and _is_absent(self._store / FOLDER):
                return
            self.are_needed = True
            self._on_needed()
        path, version = self._store / FOLDER / _FILE, None
        with suppress(OSError):
            status = path.stat()
            version = status.st_ino, status.st_ctime_ns, status.st_size
        if version == self._version and version and not self.problem:
            return
        try:
            accounts = [*read_accounts(self._store).values()]
            cause = None if accounts else f"{path} {'is empty' if version else 'is missing'}"
            cause = cause and f"{cause}; add a user with `starclean user add NAME`"
        except InputError as error:
            accounts, cause = [], str(error)
        self._users = {each.name: each for each in accounts if each.kind == "user"}
        self._tokens = {each.hash: each for each in accounts if each.kind == "token"}
        problem = cause and f"nobody can log in: {cause}"
        if problem and problem != self.problem:
            log.error("%s", problem)
        self._version, self.problem = version, problem

    def user(self, name: str) -> Account | None:
        return self._users.get(name)

    def token(self, token: str) -> Account | None:
        return self._tokens.get(_hash_of_token(token))


def _is_absent(path: Path) -> bool:
    """A failing disk must not look like a store without users."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _among(accounts: dict[str, Account], kind: Kind, name: str) -> Account:
    if not (account := accounts.get(name)) or account.kind != kind:
        raise InputError(printable(f"there is no {kind} `{name}`; see `starclean {kind} list`"))
    return account


def _add(store: Path, account: Account) -> None:
    check_name(account.name)
    with _changing(store) as accounts:
        refuse_taken(accounts, account.name)
        if len(accounts) >= _MOST_ACCOUNTS:
            raise InputError(f"there can be at most {_MOST_ACCOUNTS:,} users and tokens")
        accounts[account.name] = account


@contextmanager
def _changing(store: Path) -> Iterator[dict[str, Account]]:
    """Root may run this in a folder that the daemon can write, so it follows no link there."""
    try:
        with ExitStack() as stack:
            store.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, outer := os.open(store, os.O_DIRECTORY))
            with suppress(FileExistsError):
                os.mkdir(FOLDER, 0o700, dir_fd=outer)
            folder = os.open(FOLDER, os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=outer)
            stack.callback(os.close, folder)
            _own_as(folder, outer)
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield (accounts := read_accounts(store))
            content = msgspec.json.format(msgspec.json.encode([*accounts.values()]))
            write_private(folder, _DRAFT, content + b"\n")
            os.replace(_DRAFT, _FILE, src_dir_fd=folder, dst_dir_fd=folder)
            os.fsync(folder)
            os.fsync(outer)
    except OSError as error:
        raise _failure("write", store / FOLDER / _FILE, error) from None


def _own_as(file: int, folder: int) -> None:
    if os.geteuid() == 0 and (owner := os.fstat(folder)).st_uid:
        os.fchown(file, owner.st_uid, owner.st_gid)


def _failure(verb: str, path: Path, error: OSError) -> InputError:
    advice = "; only root and the store's owner may" * isinstance(error, PermissionError)
    return InputError(printable(f"cannot {verb} {path}: {error.strerror}{advice}"))


def _hash_of_password(password: str) -> str:
    if not _SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"a password has {_SHORTEST_PASSWORD} to {LONGEST_PASSWORD:,} characters")
    return _HASHER.hash(_bytes_of(password))


def _bytes_of(password: str) -> bytes:
    """Keyboards differ in how they compose a letter with an accent."""
    return unicodedata.normalize("NFC", password).encode()


def _hash_of_token(token: str) -> str:
    """A token is too long to guess, so a quick hash will do."""
    return f"sha256:{hashlib.sha256(token.encode()).hexdigest()}"
