"""The embedded MQTT broker, for trying starclean where no other is running."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin

from ...storage.errors import InputError

_SHUTDOWN_TIMEOUT_S = 2


class AdmitEveryone(BaseAuthPlugin):
    """amqtt's own plugin for this ends a client's session a second after it disconnects."""

    async def authenticate(self, *, session: Any) -> bool:
        return True


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[int]:
    """Serve during the body. Gives the port, which is a free one if `port` is 0."""
    for name in ("amqtt", "transitions"):  # they log a client's ordinary comings and goings
        logging.getLogger(name).setLevel(logging.CRITICAL)
    bind = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    broker: Any = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": bind}},
            "plugins": {f"{__name__}.{AdmitEveryone.__name__}": {}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        cause = error.__cause__ or error
        raise InputError(f"the embedded broker cannot listen on {bind}: {cause}") from None
    try:
        yield broker._servers["default"].instance.sockets[0].getsockname()[1]
    finally:
        # amqtt can wait for ever on a client whose packet arrives just as it is told to stop.
        with suppress(TimeoutError):
            async with asyncio.timeout(_SHUTDOWN_TIMEOUT_S):
                await broker.shutdown()
