"""The commands that say who may use the page and the API."""

import getpass
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...storage.errors import InputError, printable
from .shared import ConfigFile, settings_in

if TYPE_CHECKING:
    from ..config import Config
    from ..web.accounts import Kind

Name = Annotated[str, typer.Argument(metavar="NAME")]
RoleOption = Annotated[
    Literal["viewer", "operator"],
    typer.Option(help="A viewer reads. An operator can also mute, acknowledge, accept and reject."),
]

users = typer.Typer(help="Add, list and remove the people who may log in.", no_args_is_help=True)
tokens = typer.Typer(help="Add, list and remove the tokens of programs.", no_args_is_help=True)


@users.command("add")
def add_user(name: Name, role: RoleOption = "viewer", config: ConfigFile = None) -> None:
    """Add a user. The password is asked for, or else read from standard input."""
    from ..web import accounts

    settings = settings_in(config)
    accounts.check_name(name)
    accounts.refuse_taken(before := accounts.read_accounts(Path(settings.store.path)), name)
    accounts.add_user(Path(settings.store.path), name, role, _password())
    print(f"added the {role} {name}")
    if not before:
        _advise(settings)


@users.command("password")
def set_password(name: Name, config: ConfigFile = None) -> None:
    """Give a user a new password, and log them out everywhere."""
    from ..web import accounts

    accounts.find(store := _store(config), "user", name)
    accounts.set_password(store, name, _password())
    print(printable(f"{name} has a new password, and is logged out"))


@users.command("list")
def list_users(config: ConfigFile = None) -> None:
    """Show the users and their roles."""
    _list(_store(config), "user")


@users.command("remove")
def remove_user(name: Name, config: ConfigFile = None) -> None:
    """Remove a user, and log them out everywhere."""
    _remove(_store(config), "user", name)


@tokens.command("add")
def add_token(name: Name, role: RoleOption = "viewer", config: ConfigFile = None) -> None:
    """Make a token and print it. It cannot be shown again."""
    from ..web import accounts

    settings = settings_in(config)
    before = accounts.read_accounts(Path(settings.store.path))
    print(accounts.add_token(Path(settings.store.path), name, role), flush=True)
    _note(f"added the token {name}, as {role}; keep it now, since it cannot be shown again")
    if not before:
        _advise(settings)


@tokens.command("list")
def list_tokens(config: ConfigFile = None) -> None:
    """Show the tokens' names and roles."""
    _list(_store(config), "token")


@tokens.command("remove")
def remove_token(name: Name, config: ConfigFile = None) -> None:
    """Remove a token. It stops working at once."""
    _remove(_store(config), "token", name)


def _store(config: Path | None) -> Path:
    return Path(settings_in(config).store.path)


def _list(store: Path, kind: "Kind") -> None:
    from ..web.accounts import read_accounts

    found = sorted((a.name, a.role) for a in read_accounts(store).values() if a.kind == kind)
    for name, role in found:
        print(printable(f"{role:<10}{name}"))
    if not found:
        _note(f"there are no {kind}s")


def _remove(store: Path, kind: "Kind", name: str) -> None:
    from ..web.accounts import FOLDER, read_accounts, remove

    remove(store, kind, name)
    print(printable(f"removed the {kind} {name}"))
    if not read_accounts(store):
        _note(
            "nobody can log in now. Add a user, or to let all read without a login, "
            f"delete {store / FOLDER}, leave `http.require_login` off, and restart the daemon"
        )


def _password() -> str:
    from ..web.accounts import LONGEST_PASSWORD

    try:
        if sys.stdin and not sys.stdin.isatty():
            line = sys.stdin.buffer.readline(4 * LONGEST_PASSWORD + 8)
            return line.decode("utf-8-sig").rstrip("\r\n")
        if (password := getpass.getpass("Password: ")) != getpass.getpass("The same again: "):
            raise InputError("the two passwords differ")
    except UnicodeError:
        raise InputError("the password is not UTF-8 text") from None
    return password


def _advise(config: "Config") -> None:
    """Say what follows from the first user or token."""
    _note("the page and the API now need a login, and `starclean status` may need sudo")
    if not config.http.public_metrics:
        _note("so does /metrics: give Prometheus a token, or set `http.public_metrics = true`")
    if not config.http.require_login:
        _note("set `http.require_login = true`, so that this holds even if the store is lost")


def _note(text: str) -> None:
    print(printable(f"starclean: {text}"), file=sys.stderr)
