"""Puts the server together for `run`."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from ..config import Config
from ..health import Health
from .accounts import Accounts
from .gate import Gate
from .local import offering
from .routes import Routes
from .server import Server, bound, running
from .tls import read_tls

log = logging.getLogger("starclean")


class Web(NamedTuple):
    port: int
    server: Server

    def renewing(self, reread: Callable[[], Config]) -> Callable[[], Config]:
        """Have each reload read the certificate too. If it is bad, the old one stays."""

        def reread_and_renew() -> Config:
            config = reread()
            if self.server.ssl_options and (tls := read_tls(config.http, is_reload=True)):
                self.server.ssl_options = tls
            return config

        return reread_and_renew


@contextmanager
def serving(config: Config, health: Health, host: str, port: int) -> Iterator[Web]:
    """The caller holds the store's lock. Port 0 is any free one."""
    settings, store, tls = config.http, Path(config.store.path), read_tls(config.http)
    with ExitStack() as stack:
        listener = stack.enter_context(bound(host, port))
        address, port = listener.getsockname()[:2]
        is_local = ip_address(address).is_loopback

        def warn_of_clear_text() -> None:
            if not (is_local or tls):
                advice = "set `http.cert_file`, unless a proxy adds TLS"
                log.warning("passwords and tokens reach %s unencrypted: %s", host, advice)

        accounts = Accounts(store, warn_of_clear_text, are_needed=settings.require_login)
        if not (is_local or accounts.are_needed):
            log.warning("all who reach %s can read the data: HTTP asks for no password", host)
        health.more_problems.append(lambda: [*filter(None, [accounts.problem])])
        token = stack.enter_context(offering(store, host, port, has_tls=bool(tls)))
        gate = Gate(settings, store, accounts, token)
        routes = Routes(health, store, gate, host if is_local else None, settings.public_metrics)
        stack.enter_context(running(server := Server(routes, tls), listener))
        log.info("serving the page and /metrics on %s:%d%s", host, port, " with TLS" * bool(tls))
        yield Web(port, server)
