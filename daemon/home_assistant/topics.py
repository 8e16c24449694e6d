"""The topics are DISCOVERY_PREFIX/COMPONENT/NODE/OBJECT/config, and the same with `state`."""

import hashlib
import re
from typing import NamedTuple

COMPONENTS = BINARY_SENSOR, SENSOR = "binary_sensor", "sensor"

_NODE = "starclean"
_OWN = re.compile(rf"/(?:binary_)?sensor/{_NODE}(?:_[0-9a-f]{{8}})?/[\w-]+/(?:config|state)\Z")
_SHOWN_LETTERS = 32


class Entity(NamedTuple):
    component: str
    object_id: str


class Home(NamedTuple):
    """Where one daemon announces its entities."""

    prefix: str
    node: str

    @classmethod
    def of(cls, discovery_prefix: str, mqtt_prefix: str) -> "Home":
        """Daemons that share a broker differ in `mqtt.prefix`, and so in their nodes."""
        node = _NODE if mqtt_prefix == _NODE else f"{_NODE}_{_digest(mqtt_prefix, 4)}"
        return cls(discovery_prefix, node)

    def topic(self, entity: Entity, kind: str) -> str:
        return f"{self.prefix}/{entity.component}/{self.node}/{entity.object_id}/{kind}"

    @property
    def filters(self) -> list[str]:
        return [f"{self.prefix}/{component}/{self.node}/#" for component in COMPONENTS]

    @property
    def birth_topic(self) -> str:
        return f"{self.prefix}/status"


def is_announcement(topic: str) -> bool:
    """This holds under any prefixes, since those of an earlier run may still be retained."""
    return _NODE in topic and bool(_OWN.search(topic))


def object_id(*names: str) -> str:
    """Home Assistant takes only letters, digits, _ and -, so a digest keeps the names apart."""
    shown = re.sub(r"[^a-z0-9]+", "_", "_".join(names).lower())[:_SHOWN_LETTERS].strip("_")
    digest = _digest("".join(f"{len(name)}:{name}" for name in names), 8)
    return f"{shown or 'device'}_{digest}"


def _digest(text: str, size: int) -> str:
    return hashlib.blake2s(text.encode(errors="surrogatepass"), digest_size=size).hexdigest()
