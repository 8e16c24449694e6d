"""Who is logged in. It is kept in memory, and timed by a clock that is never set."""

import hashlib
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

from .accounts import Account, Accounts

LONGEST_S, _LONGEST_IDLE_S = 30 * 86_400, 12 * 3600
_MOST_OF_A_USER = 20


@dataclass(slots=True)
class _Session:
    user: Account
    began_s: float
    used_s: float


class Sessions:
    def __init__(self, accounts: Accounts, clock: Callable[[], float] = time.monotonic) -> None:
        self._accounts, self._clock = accounts, clock
        self._open: dict[bytes, _Session] = {}

    def begin(self, user: Account) -> str:
        """Return the secret for the cookie."""
        self._open = {key: each for key, each in self._open.items() if self._holds(each)}
        own = [key for key, each in self._open.items() if each.user == user]
        if len(own) >= _MOST_OF_A_USER:
            del self._open[min(own, key=lambda key: self._open[key].used_s)]
        secret = secrets.token_urlsafe(32)
        self._open[_key(secret)] = _Session(user, self._clock(), self._clock())
        return secret

    def user(self, secret: str) -> Account | None:
        if not (session := self._open.get(_key(secret))) or not self._holds(session):
            return None
        session.used_s = self._clock()
        return session.user

    def end(self, secret: str) -> None:
        self._open.pop(_key(secret), None)

    def _holds(self, session: _Session) -> bool:
        """Each hash has a new salt, so a user who is added again is another."""
        now_s = self._clock()
        is_fresh = now_s - session.began_s < LONGEST_S and now_s - session.used_s < _LONGEST_IDLE_S
        return is_fresh and self._accounts.user(session.user.name) == session.user


def _key(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
