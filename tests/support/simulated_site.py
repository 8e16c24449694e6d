"""A site whose true values are known, and whose devices go wrong in the ways that real ones do.

Time goes in ticks of ten minutes. A room can warm or cool by almost a degree in each, so a reading
that is compared with another hour is far off. Two devices in each room always work, and no room has
two wrong readings within half an hour: against a faulty majority, no vote can be right.
"""

import json
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

TICK_S, TICKS = 600, 42
SILENT_TICKS = 20  # the pack allows 18
ZONE = ZoneInfo("Europe/Berlin")
STARTS = datetime(2027, 3, 3, 6, tzinfo=UTC), datetime(2027, 10, 30, 22, 5, tzinfo=UTC)  # autumn

SOURCES = """
[[sources]]
topic = "plant/{room}/{name}"
id = "{room}/{name}"
time = "t"
edges = [{label = "in", to = "room:{room}", to_label = "Room"}]

[[sources]]
format = "tasmota"
topic = "home/{room}/%topic%/%prefix%"
zone = "Europe/Berlin"
edges = [{label = "in", to = "room:{room}", to_label = "Room"}]

[[sources]]
format = "zigbee2mqtt"
"""
FAULTS = "backlog", "backlog", "1970", "2000", "ahead", "dead", "renamed", "null", None
_UNTIMED_FAULTS = "dead", "renamed", "null", None
_SHOWN_AS = {"temperature": (85.0, -127.0, 20), "humidity": (255.0, -1.0, 35)}  # sentinels, a spike


class Reading(NamedTuple):
    vertex: str
    tick: int
    sent: dict  # by quantity, in the common unit
    wrong: frozenset  # the quantities that are not sound


@dataclass
class Device:
    room: str
    name: str
    kind: str  # timed, untimed, zigbee, tasmota, fahrenheit or plug
    fault: str | None = None
    during: range = range(0)
    kept: list = field(default_factory=list)

    @property
    def vertex(self):
        is_tasmota = self.kind in ("tasmota", "fahrenheit", "plug")
        sensor = "ANALOG" if self.kind == "plug" else "AM2301"
        return f"{self.name}/{sensor}" if is_tasmota else f"{self.room}/{self.name}"

    def message(self, number, values, second):
        """Return the topic and the payload."""
        if self.kind in ("timed", "untimed", "zigbee"):
            base = "zigbee2mqtt" if self.kind == "zigbee" else "plant"
            timed = {"t": datetime.fromtimestamp(second, UTC).isoformat()}
            fields = {"n": number, **values, **(timed if self.kind == "timed" else {})}
            return f"{base}/{self.room}/{self.name}", json.dumps(fields)
        fields = {"N": number} | {name.title(): value for name, value in values.items()}
        if self.kind == "fahrenheit" and values["temperature"] is not None:
            fields["Temperature"] = round(values["temperature"] * 1.8 + 32, 3)
        payload = {"ANALOG": fields, "ENERGY": {"Power": 9}} if self.kind == "plug" else {}
        payload = payload or {"AM2301": fields}
        payload["TempUnit"] = "F" if self.kind == "fahrenheit" else "C"
        payload["Time"] = datetime.fromtimestamp(second, ZONE).strftime("%Y-%m-%dT%H:%M:%S")
        return f"home/{self.room}/{self.name}/tele/SENSOR", json.dumps(payload)


class SimulatedSite:
    def __init__(self, seed):
        r = self.random = random.Random(seed)
        self.start_s = r.choice(STARTS).timestamp()
        self._tick = -1
        self.readings = {}  # by the number that each carries
        self.expected = set()  # the (rule, subject) that must have been reported by the end
        self.devices, self._truth, self._slopes, self._last_wrong = [], {}, {}, {}
        kinds = ["timed", "timed", "untimed", "zigbee", "tasmota", "fahrenheit"]
        kinds = r.choice([kinds, kinds, kinds, kinds[:1], kinds[2:4]])
        for room in ("hall", "lab")[: r.randint(1, 2)]:
            self._truth[room] = {"temperature": r.uniform(10, 25), "humidity": r.uniform(40, 55)}
            self._last_wrong[room] = -9
            for number in range(r.randint(4, 7)):
                self.devices.append(device := Device(room, f"{room}{number}", r.choice(kinds)))
                if number >= 2:
                    is_timed = device.kind not in ("untimed", "zigbee")
                    device.fault = r.choice(FAULTS if is_timed else _UNTIMED_FAULTS)
                    device.during = range(start := r.randint(2, 20), start + r.randint(2, 21))
            self.devices += [
                Device(room, f"{room}plug{n}", "plug") for n in range(r.choice([0, 3]))
            ]

    def retained(self):
        """Yield what the broker still has of names that are long gone."""
        for room in self._truth:
            for number in range(self.random.choice([0, 3])):
                gone = Device(room, f"gone{number}", self.random.choice(["untimed", "zigbee"]))
                yield self._note(gone, {"temperature": 70.0, "humidity": 3.0}, (), 0)

    def tick(self, tick, now_s, *, may_be_queued):
        """Return the messages of a tick, in their order of arrival."""
        self._may_be_queued = may_be_queued
        r, self._tick = self.random, tick
        for room, truth in self._truth.items():
            if tick % 12 == 0:
                self._slopes[room] = r.choice([-0.9, 0.9]), r.choice([-1, 1])
            truth["temperature"] += self._slopes[room][0]
            truth["humidity"] = min(max(truth["humidity"] + 3 * self._slopes[room][1], 8), 60)
        order = r.sample(self.devices, len(self.devices))
        return [message for device in order for message in self._send(device, tick, now_s)]

    def _send(self, device, tick, now_s):
        r, fault = self.random, device.fault if tick in device.during else None
        if device.fault in ("dead", "renamed") and tick == device.during.start:
            if tick + SILENT_TICKS < TICKS:
                self.expected.add(("temperature_not_silent", device.vertex))
            if device.fault == "renamed":
                device.name += "new"
        if device.fault == "dead" and tick >= device.during.start:
            return []
        if device.kind == "plug":
            return [self._note(device, {"temperature": r.uniform(68, 70)}, (), now_s)]
        truth, wrong = self._truth[device.room], []
        values = {name: round(true + r.uniform(-0.2, 0.2), 2) for name, true in truth.items()}
        if fault == "null":
            values, wrong = dict.fromkeys(values), [*values]
            if device.kind != "zigbee":  # whose null only says that the bridge has no value
                self.expected.add(("temperature_readable", device.vertex))
            elif tick >= device.during.start + SILENT_TICKS:
                self.expected.add(("temperature_not_missing", device.vertex))
        elif self._may_err(device, tick) and r.random() < 0.1:
            self._last_wrong[device.room], wrong = tick, [name := r.choice([*values])]
            *sentinels, spike = _SHOWN_AS[name]
            # In a backlog, only a reading that is wrong by itself can be found.
            is_prompt = fault != "backlog" and not self._may_be_queued
            spikes = [round(values[name] + spike, 2)] * 2 * is_prompt
            values[name] = r.choice(sentinels + spikes)
        clocks = {"1970": 40, "2000": 946_684_840, "ahead": self.start_s + 3600}
        if fault in clocks:
            right_s, now_s = now_s, clocks[fault] + now_s - self.start_s
            # In the repeated hour, a local time that is an hour ahead reads just as the right one.
            if device.message(0, values, right_s) != device.message(0, values, now_s):
                self.expected.add(("clock_right", device.vertex))
        device.kept.append(self._note(device, values, wrong, now_s))
        if fault == "backlog":
            return []
        messages, device.kept = device.kept, []
        return r.choice([messages, messages[-1:] + messages[:-1], messages[::-1]])

    def _may_err(self, device, tick):
        """Of a series' first two readings, nothing can say which is the wrong one."""
        begins = device.during.stop if device.fault == "null" else device.during.start
        is_new = tick < 2 or (device.fault in ("renamed", "null") and 0 <= tick - begins < 2)
        return device.fault and not is_new and tick > self._last_wrong[device.room] + 4

    def _note(self, device, values, wrong, second):
        number = len(self.readings)
        sent = {} if device.kind == "plug" else values
        self.readings[number] = Reading(device.vertex, self._tick, sent, frozenset(wrong))
        return device.message(number, values, int(second))
