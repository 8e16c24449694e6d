"""A Zigbee network's topology, from the bridge's device list, group list and network map.

The three arrive in any order, and name each other's devices by address. So all are remembered,
and the edges are worked out again whenever one changes.
"""

from collections.abc import Iterator
from typing import Annotated, Any

from msgspec import Meta, Struct, field

from .devices import LONGEST_NAME, edge, shaped
from .formats import Memory, Record, Update
from .payloads import Fields, as_value
from ...storage.messages.quantities import QUANTITIES

_Name = Annotated[str, Meta(min_length=1, max_length=LONGEST_NAME)]
_Count = Annotated[int, Meta(ge=0, le=2**32)]
_Text = str | int | float | None
_Edges = set[tuple[str, str, str]]

_PARENT, _CHILD = 0, 1  # what a link's source is to its target, whose neighbour table it is from


class _Definition(Struct):
    model: _Text = None
    vendor: _Text = None


class _Device(Struct):
    ieee_address: _Name
    friendly_name: _Name
    type: _Name = "Unknown"
    definition: _Definition | None = None
    model_id: _Text = None
    manufacturer: _Text = None
    software_build_id: _Text = None
    power_source: _Text = None
    description: _Text = None
    supported: bool | None = None
    disabled: bool = False
    interview_state: str | None = None
    interview_completed: bool | None = None  # these two are the older form
    interviewing: bool | None = None


class _Member(Struct):
    ieee_address: _Name


class _Group(Struct):
    id: _Count
    friendly_name: _Name
    members: list[_Member] = field(default_factory=list)


class _End(Struct, rename="camel"):
    ieee_addr: _Name


class _Node(_End, rename="camel"):
    friendly_name: _Name
    type: _Name = "Unknown"


class _Link(Struct):
    source: _End
    target: _End
    relationship: int | None = None
    linkquality: _Count | None = None
    lqi: _Count | None = None


class _Map(Struct):
    nodes: list[_Node]
    links: list[_Link]


class _MapData(Struct):
    type: str | None = None
    value: _Map | str | None = None  # text for graphviz and plantuml


class _MapResponse(Struct):
    data: _MapData | None = None


class Network:
    def __init__(self, memory: Memory, key: str) -> None:
        self._memory, self._key = memory, key
        # devices: name to address. groups: name to number and members. links: see `_links`.
        empty = {"devices": {}, "groups": {}, "links": [], "listed": False}
        self._known: dict[str, Any] = memory.get(key) or empty

    def knows(self, name: str) -> bool:
        return name in self._known["devices"] or name in self._known["groups"]

    def last_heard(self, name: str) -> Fields | None:
        """Return the readings of the last state that came from the device itself."""
        heard = self._memory.get(f"{self._key} heard {name}")
        return heard if isinstance(heard, dict) else None

    def note_heard(self, name: str, state: Fields) -> None:
        readings = {k: v for k, v in state.items() if k in QUANTITIES and type(v) in (int, float)}
        self._memory.put(f"{self._key} heard {name}", readings)

    def has_disowned(self, state: Fields) -> bool:
        """Tell whether the lists would have named the sender of this state, if it still existed.

        A broker keeps the retained state of a name for ever, also after a device has left it.
        """
        return self._known["listed"] and (
            "linkquality" in state or self._known.get("has_groups", False)
        )

    def note_stranger(self, name: str, state: Fields) -> None:
        """Remember a name that no list has, so that it goes if the next list lacks it too."""
        strangers = self._known.get("strangers", {})
        if (is_device := "linkquality" in state or strangers.get(name, False)) != strangers.get(
            name
        ):
            self._known = self._known | {"strangers": strangers | {name: is_device}}
            self._memory.put(self._key, self._known)

    def is_under_device(self, name: str) -> bool:
        return name.rpartition("/")[0] in self._known["devices"]

    def group_numbered(self, number: str) -> str | None:
        groups = self._known["groups"].items()
        return next((name for name, group in groups if str(group[0]) == number), None)

    def room_of(self, name: str) -> Iterator[Update]:
        if (room := name.rpartition("/")[0]) and not self.knows(f"room:{room}"):
            yield {"op": "vertex", "id": f"room:{room}", "label": "Room", "attrs": {"name": room}}
            yield edge(name, "in", f"room:{room}")

    def take_devices(self, payload: bytes) -> Iterator[Record | Update]:
        devices, had = shaped(payload, list[_Device], "a list of devices"), self._qualities()
        yield from self._change(listed=True, devices=_addresses(devices))
        yield from self._described({each.friendly_name: _described(each) for each in devices}, had)

    def take_groups(self, payload: bytes) -> Iterator[Record | Update]:
        groups = {
            group.friendly_name: [group.id, [member.ieee_address for member in group.members]]
            for group in shaped(payload, list[_Group], "a list of groups")
        }
        for name in groups:
            if not self.knows(name):  # its state may have come first, and made it a device
                rooms = (update for update in self.room_of(name) if update["op"] == "edge")
                yield from (update | {"op": "delete_edge"} for update in rooms)
        yield from self._change(groups=groups, has_groups=True)
        for name, (number, _) in groups.items():
            yield {"op": "vertex", "id": name, "label": "Group", "attrs": {"group_id": number}}

    def take_map(self, payload: bytes) -> Iterator[Record | Update]:
        data = shaped(payload, _MapResponse, "a network map").data
        if not data or not isinstance(data.value, _Map):
            return
        nodes = [] if self._known["listed"] else data.value.nodes
        devices = {node.friendly_name: node.ieee_addr for node in nodes} or self._known["devices"]
        had = self._qualities()
        yield from self._change(devices=devices, links=_links(data.value.links))
        types = {node.friendly_name: {"device_type": node.type} for node in nodes}
        yield from self._described(types, had)

    def _change(self, **changes: Any) -> Iterator[Update]:
        old, new = self._known, self._known | changes
        self._known = new
        gone = [name for name, at in old["devices"].items() if new["devices"].get(name) != at]
        gone += [name for name in old["groups"] if not self.knows(name)]
        strangers = {k: v for k, v in old.get("strangers", {}).items() if not self.knows(k)}
        # The list of groups may come before the list of devices that has a new device.
        if "listed" in changes or ("groups" in changes and not old.get("has_groups")):
            is_whole = new["listed"] and new.get("has_groups")
            gone += [
                k for k, is_device in strangers.items() if is_whole or (is_device and new["listed"])
            ]
        new["strangers"] = {name: each for name, each in strangers.items() if name not in gone}
        self._memory.put(self._key, new)
        for name in gone:
            self._memory.put(f"{self._key} heard {name}", None)
        yield from ({"op": "delete_vertex", "id": name} for name in gone)
        before, after, deleted = _edges(old), _edges(new), set(gone)
        yield from (edge(*each, op="delete_edge") for each in sorted(before - after))
        for src, label, dst in sorted(after):
            if (src, label, dst) not in before or src in deleted or dst in deleted:
                yield edge(src, label, dst)

    def _qualities(self) -> dict[str, int]:
        """Return the quality of the link to its parent, for each device that has one."""
        links, devices = self._known["links"], self._known["devices"].items()
        found = {child: quality for child, label, _, quality in links if label == "parent"}
        return {name: found[at] for name, at in devices if found.get(at) is not None}

    def _described(self, news: dict[str, Any], had: dict[str, int]) -> Iterator[Record | Update]:
        qualities = self._qualities()
        for name, address in self._known["devices"].items():
            fields: Fields = {"ieee_address": address}
            if name in qualities or name in had:
                fields["parent_linkquality"] = qualities.get(name)
            if name in news:
                yield from self.room_of(name)
                yield Record(name, fields | news[name], ["Device", news[name]["device_type"]])
            else:
                yield Record(name, fields)


def _addresses(devices: list[_Device]) -> dict[str, str]:
    return {device.friendly_name: device.ieee_address for device in devices}


def _described(device: _Device) -> Fields:
    definition, interview = device.definition or _Definition(), device.interview_state
    if not interview and device.interview_completed is not None:
        unfinished = "in_progress" if device.interviewing else "failed"
        interview = "successful" if device.interview_completed else unfinished
    fields = {
        "device_type": device.type,
        "model": definition.model or device.model_id,
        "vendor": definition.vendor or device.manufacturer,
        "model_id": device.model_id,
        "firmware": device.software_build_id,
        "power_source": device.power_source,
        "description": device.description,
        "supported": device.supported,
        "disabled": device.disabled,
        "interview": interview and interview.lower(),
    }
    return {name: None if value == "" else as_value(value) for name, value in fields.items()}


def _links(links: list[_Link]) -> list[list[Any]]:
    """Return [address, label, address, link quality] for each edge."""
    claims, pairs = [], set()
    for link in links:
        source, target = link.source.ieee_addr, link.target.ieee_addr
        quality = link.lqi if link.linkquality is None else link.linkquality
        if source != target:
            pairs |= {(source, target), (target, source)}
            if link.relationship == _PARENT:
                claims.append((True, target, source, quality))
            elif link.relationship == _CHILD:
                claims.append((False, source, target, quality))
    # A router may still list a child that has moved. The child's own word wins, then the best link.
    claims.sort(key=lambda claim: (claim[0], claim[3] or 0))
    parents = {child: [child, "parent", parent, quality] for _, child, parent, quality in claims}
    for child, _, parent, _ in parents.values():
        pairs -= {(child, parent), (parent, child)}
    return [*parents.values(), *([one, "neighbour", other, None] for one, other in sorted(pairs))]


def _edges(known: dict[str, Any]) -> _Edges:
    names = {address: name for name, address in known["devices"].items()}
    edges = {
        (names[one], label, names[other])
        for one, label, other, _ in known["links"]
        if one in names and other in names
    }
    for group, (_, members) in known["groups"].items():
        edges |= {(names[address], "member", group) for address in members if address in names}
    return edges
