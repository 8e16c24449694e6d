"""What a courier needs of a destination, and why a delivery has failed.

A library's or a receiver's own words may quote the URL. So a cause is told only in our words.
"""

import http
import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from typing import Protocol

from .ledger import Ledger
from .settings import Destination

_DEEPEST_CHAIN = 10


class DeliveryError(Exception):
    """Its text holds no part of the URL."""


class Channel(Protocol):
    @property
    def settings(self) -> Destination: ...

    def gathering_s(self, ledger: Ledger, now_s: float) -> float | None:
        """Return how long to wait for more news, or None if there is nothing to send yet."""

    def deliver(self, ledger: Ledger, now_s: float) -> None:
        """Send the news, and mark it as told. Raises DeliveryError."""

    def send_test(self) -> None:
        """Raises DeliveryError."""


def status_in_words(status: int) -> str:
    with suppress(ValueError):
        return f"it answers {status} {http.HTTPStatus(status).phrase}"
    return f"it answers with the error {status}"


def error_in_words(error: BaseException) -> str:
    chain = [*_chain(error)]
    for each in chain:
        if isinstance(each, ssl.SSLCertVerificationError):
            return "its certificate is not trusted, has expired or is for another name"
        if isinstance(each, ssl.SSLError):
            return "TLS failed; check the URL's scheme and port"
        if isinstance(each, socket.gaierror):
            return "its host name cannot be looked up"
        if isinstance(each, TimeoutError):
            return "it does not answer in time"
        if isinstance(code := getattr(each, "smtp_code", None), int):
            what = "the user name or the password" if code in (530, 534, 535) else "the mail"
            return f"the mail server refuses {what} ({code})"
        if isinstance(each, OSError) and isinstance(each.errno, int):
            return os.strerror(each.errno).lower()
    known = {
        "SMTPRecipientsRefused": "the mail server refuses the recipient",
        "SMTPNotSupportedError": "the mail server offers no STARTTLS, or no login",
        "RemoteDisconnected": "it closed the connection without an answer",
    }
    name = type(chain[-1]).__name__
    return known.get(name, f"sending failed with {name}")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(_DEEPEST_CHAIN):
        if error:
            yield error
            error = error.__cause__ or error.__context__
