"""A connection for one home. It is not the daemon's own, so a broker that hangs up on these topics
holds up no event.

Under MQTT 3.1.1 a broker acknowledges a message that its ACL forbids, and at QoS 0 it acknowledges
none. So the link subscribes to its own topics, and believes only what comes back.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress

import aiomqtt

from ..config import Mqtt
from ..mqtt.connection import client_options
from ..mqtt.credentials import read_credentials
from .topics import COMPONENTS, Entity, Home, is_announcement

_AT_ONCE, _PAUSE_S = 10, 0.05  # so Home Assistant gets at most 200 messages a second
_PATIENCE_S = 1, 2, 4  # for each try


class Link:
    def __init__(self, client: aiomqtt.Client, settings: Mqtt, home: Home) -> None:
        self._client, self._settings, self._home = client, settings, home
        self._probes = [home.topic(Entity(each, "probe"), "state") for each in COMPONENTS]
        self._awaited: dict[str, bytes] = {}
        self._has_all = asyncio.Event()
        self.held: dict[str, bytes] = {}  # the last message on each topic, unless it was empty
        self.emptied: set[str] = set()  # by anyone; whoever reads this clears it
        self.births = 0  # of Home Assistant

    async def send(self, messages: Mapping[str, bytes], *, may_retain: bool = True) -> None:
        """Publish them in order, and wait for their echoes. Raises MqttError."""
        items, size = [*messages.items()], min(self._settings.max_in_flight or _AT_ONCE, _AT_ONCE)
        for start in range(0, len(items), size):
            await asyncio.sleep(_PAUSE_S * bool(start))
            await self._send(
                dict(items[start : start + size]), may_retain and self._settings.retain
            )

    async def _send(self, messages: dict[str, bytes], retain: bool) -> None:
        self._awaited, qos = messages, self._settings.max_qos
        self._has_all.clear()
        for patience_s in _PATIENCE_S:
            async with asyncio.TaskGroup() as tasks:
                for topic, payload in messages.items():
                    tasks.create_task(self._client.publish(topic, payload, qos, retain))
            with suppress(TimeoutError):
                async with asyncio.timeout(patience_s):
                    await self._has_all.wait()
            if not messages:
                return
        raise aiomqtt.MqttError(f"the broker does not pass on {next(iter(messages))}")

    async def begin(self) -> None:
        """Learn what the broker retains, and that it allows the topics."""
        for name in [*self._home.filters, self._home.birth_topic]:
            await self._client.subscribe(name)
        token = secrets.token_hex(8).encode()
        await self.send(dict.fromkeys(self._probes, token), may_retain=False)

    async def listen(self) -> None:
        async for message in self._client.messages:
            topic, payload = message.topic.value, message.payload
            if self._awaited.get(topic) == payload:
                del self._awaited[topic]
                if not self._awaited:
                    self._has_all.set()
            if topic == self._home.birth_topic:
                self.births += payload == b"online" and not message.retain
            elif topic in self._probes or not is_announcement(topic):
                continue
            elif payload:
                self.held[topic] = payload
            elif self.held.pop(topic, None):
                self.emptied.add(topic)


@asynccontextmanager
async def linked(settings: Mqtt, home: Home, suffix: str) -> AsyncIterator[Link]:
    """Its loss cancels the body. Raises MqttError and InputError, perhaps in a group."""
    options = client_options(settings, read_credentials(settings))
    client = aiomqtt.Client(identifier=f"{settings.client_id}-{suffix}", **options)
    async with client, asyncio.TaskGroup() as tasks:
        link = Link(client, settings, home)
        listening = tasks.create_task(link.listen())
        await link.begin()
        yield link
        listening.cancel()
