"""Who a request is from, what they may do, and logging in and out."""

import asyncio
import hmac
import logging
import math
import os
import socket
import zlib
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from ..http_settings import Http
from .accounts import LONGEST_NAME, LONGEST_PASSWORD, Account, Accounts, Role, is_password_of
from .exchange import Answer, RefusedError, Request, as_json
from .lanes import Lane
from .origins import address_of, is_encrypted
from .sessions import LONGEST_S, Sessions
from .throttle import Throttle

_COMMANDS = Account("the command line", "token", "viewer", "")
_MOST_LOGINS_WAITING, _MOST_FROM_AN_ADDRESS = 32, 8
_NO_USERS = (
    "this needs a login, and there are no users: add one with "
    "`starclean user add NAME --role operator`, or use the command line, as in `starclean mute`"
)

log = logging.getLogger("starclean")


class Login(msgspec.Struct, forbid_unknown_fields=True):
    name: Annotated[str, Meta(max_length=4 * LONGEST_NAME)]
    password: Annotated[str, Meta(max_length=LONGEST_PASSWORD)]


class Gate:
    """Only the server's loop uses it."""

    def __init__(self, settings: Http, store: Path, accounts: Accounts, local_token: str) -> None:
        self._proxies, self.accounts, self._local_token = settings.proxies, accounts, local_token
        self._sessions, self._throttle = Sessions(accounts), Throttle()
        self._hashing, self._turn = Lane(1, 1), asyncio.Lock()
        self._waiting: list[str] = []  # the address of each login
        # Cookies do not tell ports apart, and tunnels to several boxes all end on localhost.
        self._cookie = f"starclean-{zlib.crc32(os.fsencode(f'{socket.gethostname()}{store}')):08x}"

    def caller(self, request: Request) -> Account | None:
        if (token := token_of(request)) is None:
            return next(filter(None, map(self._sessions.user, self._secrets(request))), None)
        if hmac.compare_digest(token.encode(), self._local_token.encode()):
            return _COMMANDS
        return self.accounts.token(token)

    def admit(self, request: Request, role: Role) -> str | None:
        """Return the caller's name, if there are users. Raises RefusedError."""
        if not self.accounts.are_needed:
            if request.method == "POST" or role != "viewer":
                raise _unknown(_NO_USERS)
            return None
        if not (caller := self.caller(request)):
            if token_of(request) is None:
                raise _unknown("this needs a login, or a token in `Authorization: Bearer`")
            log.warning("a wrong token from %s", address_of(request, self._proxies))
            raise _unknown("the token is wrong, or has been removed")
        if role == "operator" and caller.role != role:
            raise RefusedError(403, f"this takes an operator, and {caller.name} is a viewer")
        return caller.name

    def session(self, request: Request) -> Answer:
        return self._about(self.caller(request))

    async def log_in(self, request: Request, login: Login) -> Answer:
        if not self.accounts.are_needed:
            raise _unknown(_NO_USERS)
        name, address, waiting = login.name, address_of(request, self._proxies), self._waiting
        self._refuse_while_slowed(name, address)
        if len(waiting) >= _MOST_LOGINS_WAITING or waiting.count(address) >= _MOST_FROM_AN_ADDRESS:
            raise RefusedError(429, "too many logins at once; try again", {"Retry-After": "1"})
        waiting.append(address)
        try:
            async with self._turn:  # one hash at a time, and each failure counts before the next
                user = await self._check(login, address)
        finally:
            waiting.remove(address)
        self._end_sessions(request)
        return self._about(user, self._set_cookie(request, self._sessions.begin(user), LONGEST_S))

    def log_out(self, request: Request) -> Answer:
        self._end_sessions(request)
        return self._about(None, self._set_cookie(request, "", 0))

    async def _check(self, login: Login, address: str) -> Account:
        name, user = login.name, self.accounts.user(login.name)
        self._refuse_while_slowed(name, address)
        if await self._hashing.run(lambda: is_password_of(user, login.password)) and user:
            self._throttle.succeed(name, address)
            log.info("%s has logged in from %s", name, address)
            return user
        self._throttle.fail(name, address)
        # An unknown name may be a password that was typed into the wrong field.
        log.warning("a failed login from %s, as %s", address, name if user else "an unknown user")
        if self.accounts.problem:
            raise _unknown("nobody can log in; `starclean status` on the box says why")
        raise _unknown("the name or the password is wrong")

    def _refuse_while_slowed(self, name: str, address: str) -> None:
        if wait_s := math.ceil(self._throttle.wait_s(name, address)):
            cause = f"too many logins have failed; try again in {wait_s} s"
            raise RefusedError(429, cause, {"Retry-After": str(wait_s)})

    def _about(self, caller: Account | None, headers: dict[str, str] | None = None) -> Answer:
        who = {"who": caller and caller.name, "role": caller and caller.role}
        return as_json(who | {"has_users": self.accounts.are_needed}, headers=headers)

    def _secrets(self, request: Request) -> list[str]:
        pairs = (
            each.strip().partition("=") for each in request.headers.get("Cookie", "").split(";")
        )
        return [value for name, _, value in pairs if name == self._cookie]

    def _end_sessions(self, request: Request) -> None:
        for secret in self._secrets(request):
            self._sessions.end(secret)

    def _set_cookie(self, request: Request, secret: str, lasts_s: int) -> dict[str, str]:
        """With no Path, a browser sends it to all of api/, wherever a proxy has put that."""
        cookie = f"{self._cookie}={secret}; Max-Age={lasts_s}; HttpOnly; SameSite=Strict"
        return {"Set-Cookie": cookie + "; Secure" * is_encrypted(request)}


def token_of(request: Request) -> str | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def _unknown(cause: str) -> RefusedError:
    return RefusedError(401, cause, {"WWW-Authenticate": 'Bearer realm="starclean"'})
