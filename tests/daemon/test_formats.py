"""The ready-made formats, and the rule packs for them."""

import copy
import importlib.util
import json
import os
import random
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import cbor2
import pytest
from harness import CONFIGS, only_mosquitto

from starclean.daemon.sources.formats import Memory
from starclean.daemon.sources.router import Router, SettingError
from starclean.daemon.sources.senml import resolve
from starclean.daemon.sources.settings import EdgeSetting, Source
from starclean.pipeline import InputError, check, fix, parse_rules
from starclean.storage.messages.schema import updates_of

SAMPLES = Path(__file__).parents[3] / "shared/data/payloads"
with_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples are not here")
FORMATS = ["zigbee2mqtt", "tasmota", "shelly", "telegraf", "senml", "sparkplug"]
NOW = 1_766_286_000
PACKS = "\n".join((CONFIGS / f"{name}.rules").read_text() for name in ("environment", "zigbee"))


def need(form):
    has_extra = importlib.util.find_spec("google") and importlib.util.find_spec("google.protobuf")
    if form == "sparkplug" and not has_extra:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the sparkplug extra is missing")


def encoded(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


class Feed:
    """A router, and the graph that its updates make."""

    def __init__(self, form, **settings):
        need(form)
        self.router = Router([Source(format=form, **settings)])
        self.messages, self.attrs, self.labels, self.edges = [], {}, {}, set()

    def send(self, topic, payload):
        messages = self.router.messages(topic, encoded(payload))
        self.messages += messages
        assert all(map(updates_of, messages))
        updates = [update for message in messages for update in json.loads(message)]
        for update in updates:
            self._apply(**update)
        return updates

    def _apply(self, op, id=None, label=None, attrs=(), src=None, dst=None, ts=None):
        if op == "vertex":
            attrs = self.attrs.get(id, {}) | dict(attrs)
            self.attrs[id] = {name: value for name, value in attrs.items() if value is not None}
            self.labels[id] = label or self.labels.get(id)
        elif op == "delete_vertex":
            del self.attrs[id], self.labels[id]
            self.edges = {edge for edge in self.edges if id not in edge[::2]}
        else:
            (self.edges.discard if op == "delete_edge" else self.edges.add)((src, label, dst))

    def linked(self, label):
        return {(src, dst) for src, has, dst in self.edges if has == label}

    def flagged(self):
        return {(v["rule"], v["subject"]) for v in check(parse_rules(PACKS), self.messages)}

    def refuses(self, topic, payload, cause):
        with pytest.raises(InputError, match=cause):
            self.send(topic, payload)


# Zigbee2MQTT

DEVICES, GROUPS = "zigbee2mqtt/bridge/devices", "zigbee2mqtt/bridge/groups"
MAP = "zigbee2mqtt/bridge/response/networkmap"


def device(number, name, kind="EndDevice", **more):
    return {"ieee_address": f"0x{number}", "friendly_name": name, "type": kind, **more}


def network_map(*links, nodes=()):
    """A link is the owner of a neighbour table, its neighbour, what that is to it, and the LQI."""
    links = [
        {
            "target": {"ieeeAddr": f"0x{owner}"},
            "source": {"ieeeAddr": f"0x{other}"},
            "relationship": ["parent", "child", "sibling"].index(relationship),
            "lqi": quality,
        }
        for owner, other, relationship, quality in links
    ]
    return {"status": "ok", "data": {"type": "raw", "value": {"nodes": nodes, "links": links}}}


HOME = [
    device(0, "Coordinator", "Coordinator", definition=None),
    device(1, "hall/big lamp", "Router", definition={"model": "L1", "vendor": "Lux"}),
    device(2, "hall/air", software_build_id="1.2", interview_state="SUCCESSFUL"),
    device(3, "hall", "Router", interview_completed=False, interviewing=True),
]
LAMPS = [{"id": 7, "friendly_name": "hall/lamps", "members": [{"ieee_address": "0x1"}]}]
LINKS = network_map((1, 0, "parent", 90), (1, 2, "child", 60), (1, 3, "sibling", 40))
ZIGBEE = [
    (DEVICES, HOME),
    (GROUPS, LAMPS),
    (MAP, LINKS),
    ("zigbee2mqtt/hall/lamps", {"state": "ON"}),
    ("zigbee2mqtt/hall/air/availability", {"state": "online"}),
    ("zigbee2mqtt/hall/air", {"temperature": 99, "illuminance": 9000, "illuminance_lux": 8}),
]


@pytest.mark.parametrize("seed", range(12))
def test_zigbee_gives_one_graph_in_any_order(seed):
    feed = Feed("zigbee2mqtt")
    for topic, payload in random.Random(seed).sample(ZIGBEE, len(ZIGBEE)):
        feed.send(topic, payload)
    assert feed.labels == {
        "Coordinator": ["Device", "Coordinator"],
        "hall/big lamp": ["Device", "Router"],
        "hall/air": ["Device", "EndDevice"],
        "hall": ["Device", "Router"],
        "hall/lamps": "Group",
        "room:hall": "Room",
    }
    assert feed.edges == {
        ("hall/big lamp", "in", "room:hall"),
        ("hall/air", "in", "room:hall"),
        ("hall/big lamp", "member", "hall/lamps"),
        ("hall/big lamp", "parent", "Coordinator"),
        ("hall/air", "parent", "hall/big lamp"),
        ("hall/big lamp", "neighbour", "hall"),
        ("hall", "neighbour", "hall/big lamp"),
    }
    assert feed.attrs["hall/air"] == {
        **{"ieee_address": "0x2", "device_type": "EndDevice", "firmware": "1.2"},
        **{"interview": "successful", "disabled": False, "parent_linkquality": 60},
        **{"online": True, "temperature": 99, "illuminance": 8},
    }
    assert feed.attrs["hall"]["interview"] == "in_progress"
    assert feed.attrs["hall/big lamp"]["vendor"] == "Lux"


@pytest.fixture
def home():
    feed = Feed("zigbee2mqtt")
    for topic, payload in ZIGBEE:
        feed.send(topic, payload)
    return feed


def test_zigbee_passes_over_what_is_no_state(home):
    for name in ("hall/air/set", "new/get", "new/set/color", "new/left/set", "hall/air/update"):
        assert home.send(f"zigbee2mqtt/{name}", {"state": "ON"}) == []
    assert home.send("zigbee2mqtt/new/action", "single") == []
    assert home.send("zigbee2mqtt/bridge/logging", {"level": "info"}) == []
    assert home.send(MAP, {"status": "error", "data": {}}) == []
    assert home.send(MAP, {"data": {"type": "graphviz", "value": "digraph G {}"}}) == []
    home.refuses("zigbee2mqtt/hall/air", "21", "not a JSON object")
    home.refuses("zigbee2mqtt/hall/air/availability", "maybe", "neither online nor offline")
    home.refuses(DEVICES, [{"friendly_name": "x"}], "ieee_address")
    home.send("zigbee2mqtt/7/availability", "Offline")
    assert home.attrs["hall/lamps"]["online"] is False


def test_zigbee_follows_renames_and_departures(home):
    home.send(DEVICES, [HOME[0], HOME[1] | {"friendly_name": "den/lamp"}, HOME[2]])
    assert {"hall", "hall/big lamp"}.isdisjoint(home.labels)
    assert home.linked("parent") == {("den/lamp", "Coordinator"), ("hall/air", "den/lamp")}
    assert home.linked("member") == {("den/lamp", "hall/lamps")}
    assert home.attrs["hall/air"]["temperature"] == 99
    home.send(GROUPS, [])
    assert "hall/lamps" not in home.labels


def test_zigbee_links_are_those_of_the_last_map(home):
    home.send(MAP, network_map((1, 2, "child", 5), (3, 2, "child", 70), (0, 9, "child", 1)))
    assert home.linked("parent") == {("hall/air", "hall")}
    assert ("hall", "hall/big lamp") not in home.linked("neighbour")
    assert home.attrs["hall/air"]["parent_linkquality"] == 70
    assert "parent_linkquality" not in home.attrs["hall/big lamp"]


def test_zigbee_networks_are_remembered_apart():
    feed = Feed("zigbee2mqtt", topic="{site}/z2m")
    feed.send("a/z2m/bridge/devices", [device(1, "one")])
    feed.send("b/z2m/bridge/devices", [device(2, "two")])
    assert set(feed.labels) == {"one", "two"}


def test_the_packs_flag_a_home():
    feed, same = Feed("zigbee2mqtt"), {"definition": {"model": "T"}, "model_id": "t"}
    airs = [device(n, f"den/{n}", software_build_id="12"[n == 4], **same) for n in range(2, 7)]
    odd = [device(7, "new", interview_state="FAILED"), device(8, "spare", disabled=True)]
    feed.send(DEVICES, [device(1, "plug", "Router"), *airs, *odd])
    feed.send(MAP, network_map((1, 2, "child", 9), (3, 4, "child", 99)))
    for name, state in {"plug": "offline", "spare": "offline", "den/2": "online"}.items():
        feed.send(f"zigbee2mqtt/{name}/availability", state)
    feed.send("zigbee2mqtt/den/2", {"temperature": 20, "humidity": 40, "battery": 5})
    feed.send("zigbee2mqtt/den/3", {"temperature": 21, "humidity": 45, "linkquality": 3})
    feed.send("zigbee2mqtt/den/4", {"temperature": 21, "humidity": 90, "battery_low": True})
    feed.send("zigbee2mqtt/den/5", {"temperature": 35, "humidity": 44, "battery": 200})
    feed.send("zigbee2mqtt/den/6", {"humidity": 655, "pressure": 0, "co2": 0, "illuminance": -1})
    assert feed.flagged() == {
        *[("battery_charged", "den/2"), ("battery_not_low", "den/4"), ("link_strong", "den/3")],
        *[("device_online", "plug"), ("interview_passed", "new"), ("firmware_alike", "den/4")],
        *[("parent_link_strong", "den/2"), ("parent_online", "den/2"), ("parent_routes", "den/3")],
        *[("room_temperatures_agree", "den/5"), ("battery_possible", "den/5")],
        *[("room_humidities_agree", "den/4"), ("room_humidities_agree", "den/6")],
        *[(f"{name}_possible", "den/6") for name in ("humidity", "pressure", "co2", "illuminance")],
    }
    fixed = {(f["vertex"], f["attr"]) for f in fix(parse_rules(PACKS), feed.messages)}
    assert fixed == {("den/5", "temperature"), ("den/4", "humidity"), ("den/6", "humidity")}


def test_an_impossible_majority_gets_no_vote():
    feed = Feed("zigbee2mqtt")
    for number, temperature in enumerate([20, 21, 85, 85, 85]):
        feed.send(f"zigbee2mqtt/den/{number}", {"temperature": temperature})
    assert {subject for _, subject in feed.flagged()} == {"den/2", "den/3", "den/4"}
    fixes = {f["vertex"]: f["new"] for f in fix(parse_rules(PACKS), feed.messages)}
    assert fixes == {"den/2": 21, "den/3": 21, "den/4": 21}


# Tasmota

SENSOR = {
    "Time": "2025-12-21T04:00:00",
    "Switch1": "ON",
    "BME280": {"Temperature": 99, "DewPoint": 3.5, "Pressure": 990},
    "SCD40": {"CarbonDioxide": 800, "eCO2": 750, "PM2.5": 4},
    "DS18x20": {"DS1": {"Id": "0316A2", "Temperature": 5}},
    "ESP32": {"Temperature": 60},
    "TempUnit": "C",
}
TASMOTA = [
    ("tele/shed/LWT", "Online"),
    ("tele/shed/STATE", {"POWER": "ON", "Wifi": {"SSId": "home", "RSSI": 70}}),
    ("stat/shed/RESULT", {"POWER": "OFF", "TelePeriod": 10}),
    ("stat/shed/STATUS10", {"StatusSNS": {"ENERGY": {"Power": [1, 2]}}}),
    ("tele/shed/SENSOR", SENSOR),
]


def test_tasmota_has_a_vertex_for_each_sensor():
    feed = Feed("tasmota")
    for topic, payload in TASMOTA:
        assert not any("ts" in update for update in feed.send(topic, payload))
    own = {"online": True, "power": "OFF", "switch1": "ON", "wifi_ssid": "home", "wifi_rssi": 70}
    assert feed.attrs == {
        "shed": own,
        "shed/ENERGY": {"sensor": "ENERGY", "power_0": 1, "power_1": 2},
        "shed/BME280": {"sensor": "BME280", "temperature": 99, "dew_point": 3.5, "pressure": 990},
        "shed/SCD40": {"sensor": "SCD40", "co2": 800, "eco2": 750, "pm2_5": 4},
        "shed/DS18x20/DS1": {"sensor": "DS18x20/DS1", "address": "0316A2", "temperature": 5},
        "shed/ESP32": {"sensor": "ESP32", "device_temperature": 60},
    }
    assert feed.linked("on") == {(name, "shed") for name in feed.attrs if name != "shed"}
    feed.send("tele/shed/SENSOR", SENSOR | {"TempUnit": "F", "PressureUnit": "mmHg"})
    other_units = {"temperature_f": 99, "dew_point_f": 3.5, "pressure_mmhg": 990}
    assert feed.attrs["shed/BME280"] == {"sensor": "BME280", **other_units}


@pytest.mark.parametrize(
    ("time", "zone", "ts"),
    [
        ("2025-12-21T04:00:00", "Europe/Berlin", NOW),
        ("2025-12-21T04:00:00+01:00", None, NOW),
        ("1970-01-01T00:00:09", "UTC", None),
        ("2025.12.21 04:00:00", "UTC", None),
    ],
)
def test_tasmota_time(time, zone, ts):
    assert Feed("tasmota", zone=zone).send("tele/a/STATE", {"Time": time})[0].get("ts") == ts


def test_tasmota_takes_another_full_topic():
    edges = [EdgeSetting("in", "room:{room}", "Room")]
    feed = Feed("tasmota", topic="home/{room}/%topic%/%prefix%/", edges=edges)
    feed.send("home/den/shed/tele/SENSOR", SENSOR)
    assert ("shed/BME280", "room:den") in feed.linked("in")
    with pytest.raises(SettingError, match="%topic%"):
        Feed("tasmota", topic="tele/#")


# Shelly

NOTIFICATION = {
    "ts": NOW + 0.25,
    "switch:0": {"id": 0, "output": True, "temperature": {"tC": 50, "tF": 122}, "errors": ["hot"]},
    "devicepower:0": {"battery": {"V": 5.1, "percent": 60}},
    "temperature:100": {"id": 100, "tC": 4, "tF": 39.2},
}
SHELLY = [
    ("shellyht-1/online", "true"),
    ("shellyht-1/events/rpc", {"method": "NotifyStatus", "params": NOTIFICATION}),
    ("shellies/old/sensor/humidity", "40.5"),
    ("shellies/old/relay/0/power", "12"),
    ("shellies/old/temperature", "55"),
    ("shellies/old/ext_temperature/0", "7"),
    ("shellies/old/announce", {"model": "SHSW-1", "fw_ver": "1.14"}),
    ("shellyht-1/status/temperature:0", {"id": 0, "tC": 99, "tF": 210.2}),
]


def test_shelly_of_both_generations():
    feed = Feed("shelly")
    for topic, payload in SHELLY:
        feed.send(topic, payload)
    assert feed.attrs == {
        "shellyht-1": {
            **{"online": True, "temperature": 99, "battery": 60, "devicepower_0_battery_v": 5.1},
            **{"switch_0_output": True, "switch_0_temperature": 50, "switch_0_errors": "hot"},
        },
        "shellyht-1/temperature:100": {"sensor": "temperature:100", "temperature": 4},
        "old": {
            **{"humidity": 40.5, "relay_0_power": 12, "device_temperature": 55},
            **{"model": "SHSW-1", "firmware": "1.14"},
        },
        "old/ext:0": {"sensor": "ext:0", "temperature": 7},
    }
    assert feed.send(*SHELLY[1])[0]["ts"] == NOW + 0.25
    feed.send("shellyht-1/status/switch:0", {"output": False})
    assert "switch_0_errors" not in feed.attrs["shellyht-1"]
    assert feed.send("printer/online", "true") == []
    assert feed.send("shellies/old/relay/0/command", "on") == []
    assert feed.send("shellyht-1/events/rpc", {"method": "NotifyEvent", "params": {}}) == []
    early = {"method": "NotifyFullStatus", "params": {"ts": 2.5, "humidity:0": {"rh": 50}}}
    assert "ts" not in feed.send("shellyht-1/events/rpc", early)[0]


@pytest.mark.parametrize(
    ("setting", "prefix", "vertex"),
    [("home/{device}", "home/a", "a"), ("home/+", "home/a", "home/a"), (None, "shellies/a", "a")],
)
def test_shelly_under_another_prefix(setting, prefix, vertex):
    feed = Feed("shelly", topic=setting)
    feed.send(f"{prefix}/status/illuminance:0", {"lux": 3})
    assert feed.attrs == {vertex: {"illuminance": 3}}


# Telegraf

METRIC = {
    "name": "air",
    "tags": {"room": "big hall", "host": "pi", "state": "x"},
    "fields": {"temperature": 99, "Disk": {"usedPercent": 5}, "state": 1},
    "timestamp": NOW,
}


@pytest.mark.parametrize("time", [*(NOW * 10**n for n in range(10)), "2025-12-21T03:00:00Z"])
def test_telegraf_has_a_vertex_for_each_series(time):
    tags = {"room": "big hall", "host": "pi", "tag_state": "x", "measurement": "air"}
    assert Feed("telegraf").send("telegraf/pi/air", METRIC | {"timestamp": time}) == [
        {
            **{"op": "vertex", "id": r"air,host=pi,room=big\ hall,state=x", "label": "air"},
            **{"attrs": {"temperature": 99, "disk_used_percent": 5, "state": 1, **tags}, "ts": NOW},
        }
    ]


def test_a_telegraf_batch_is_applied_oldest_first():
    feed = Feed("telegraf", id="{host}")
    batch = {"metrics": [METRIC, METRIC | {"timestamp": NOW - 9}]}
    assert [(u["id"], u["ts"]) for u in feed.send("telegraf", batch)] == [
        ("pi", NOW - 9),
        ("pi", NOW),
    ]
    assert len(feed.messages) == 2
    feed.refuses("telegraf", "air,host=pi temperature=1 1", "not a JSON object")
    feed.refuses("telegraf", METRIC | {"timestamp": "noon"}, "`timestamp` is 'noon'")


# SenML

PACK = [
    {"bn": "van:", "bt": NOW, "bu": "Cel", "bv": 20.1, "bver": 10},
    {"n": "air", "v": 78.9, "t": 5},
    {"n": "air", "v": 0.1, "note": "ignored"},
    {"n": "air", "bv": 0, "u": "lat", "v": 60.5},
    {"n": "door", "u": "/", "vb": True},
    {"n": "meter", "u": "W", "bs": 100, "s": 5},
]


def test_senml_in_json_and_cbor():
    labels = {"bver": -1, "bn": -2, "bt": -3, "bu": -4, "bv": -5, "bs": -6}
    labels |= {"n": 0, "u": 1, "v": 2, "vb": 4, "s": 5, "t": 6}
    pack = [{labels.get(label, label): value for label, value in each.items()} for each in PACK]
    pack[1][2] = Decimal("78.9")
    feed = Feed("senml")
    updates = feed.send("senml/van", PACK)
    assert updates == feed.send("senml/van", cbor2.dumps(pack))
    assert (updates[0]["attrs"]["value"], updates[0]["ts"]) == (20.2, NOW)
    assert feed.attrs == {
        "van:air": {"value": 99, "temperature": 99, "unit": "Cel", "latitude": 60.5},
        "van:door": {"value": True, "unit": "/"},
        "van:meter": {"sum": 105, "unit": "W"},
    }


def test_senml_relative_times_only_give_an_order():
    pack = [{"bn": "a", "v": 3}, {"v": 2, "t": -5}, {"v": 1, "t": NOW}]
    assert [record["t"] for record in resolve(pack, NOW + 9)] == [NOW + 9, NOW + 4, NOW]
    updates = Feed("senml").send("senml", pack)
    assert [(u["attrs"]["value"], u.get("ts")) for u in updates] == [(1, NOW), (2, None), (3, None)]


@pytest.mark.parametrize(
    ("pack", "cause"),
    [
        ({"n": "a", "v": 1}, "a list of records"),
        ([{"n": "a", "v": 1, "x_": 1}], "'x_' must be understood"),
        ([{"n": "a", "v": 1, "bver": 11}], "`bver` is 11"),
        ([{"n": "a", "v": 1}, {"bver": 5}], "record 2: its `bver` differs"),
        ([{"n": "a", "v": "1"}], "`v` is not a number"),
        ([{"n": "a", "v": 1, "vs": "1"}], "both `v` and `vs`"),
        ([{"n": "a"}], "neither a value nor a sum"),
        ([{"v": 1}], "no name"),
        (b"\x81\xa1", "CBOR"),
    ],
)
def test_senml_refuses(pack, cause):
    Feed("senml").refuses("senml", pack, cause)


# Sparkplug B

# Encoded by pysparkplug 0.6.1: a DBIRTH with a metric of each type, and a DDATA by alias.
FOREIGN_BIRTH, FOREIGN_DATA = map(
    bytes.fromhex,
    (
        "0880ffe5f6b33312120a02493810001880ffe5f6b333200150fb0112140a0349313610011880ffe5f6b33320"
        "0250d4fd0312160a0349333210021880ffe5f6b33320035090ddfbff0f121b0a0349363410031880ffe5f6b3"
        "332004588080808080e0ffffff0112120a02553810041880ffe5f6b333200550fa0112160a03553332100518"
        "80ffe5f6b333200750ffffffff0f121b0a0355363410061880ffe5f6b333200858ffffffffffffffffff0112"
        "240a12496e707574732f54656d706572617475726510071880ffe5f6b3332009656666aa4112190a0344626c"
        "10081880ffe5f6b333200a699a9999999999b93f12120a0352756e10091880ffe5f6b333200b700012190a04"
        "4e616d65100a1880ffe5f6b333200c7a0650c3bc6d706512180a045768656e100b1880ffe5f6b333200d5880"
        "ffe5f6b33312150a04426c6f62100c1880ffe5f6b33320118201017812150a03417272100d1880ffe5f6b333"
        "201682010201021801",
        "08e886e6f6b333120d100118e886e6f6b33350feff03120b100818e886e6f6b3333801120d100018fbfee5f6"
        "b333280150091802",
    ),
)


def spb(*metrics, **more):
    need("sparkplug")
    from starclean.daemon.sources.sparkplug_payload import Payload

    return Payload(timestamp=NOW * 1000, metrics=metrics, **more).SerializeToString()


def session(number):
    return spb({"name": b"bdSeq", "datatype": 4, "long_value": number})


def sparkplug_messages():
    heat = {"name": b"Temperature", "alias": 1, "datatype": 2, "int_value": 2**32 - 5}
    return [
        ("spBv1.0/g/NBIRTH/n", session(3)),
        ("spBv1.0/g/DBIRTH/n/d", spb(heat)),
        ("spBv1.0/g/DDATA/n/d", spb({"alias": 1, "int_value": 99})),
    ]


@pytest.fixture
def plant():
    feed = Feed("sparkplug")
    for topic, payload in sparkplug_messages()[:2]:
        feed.send(topic, payload)
    return feed


def test_sparkplug_reads_another_encoder(plant):
    assert plant.attrs == {"g/n": {"online": True}, "g/n/d": {"online": True, "temperature": -5}}
    assert plant.edges == {("g/n/d", "on", "g/n")}
    plant.send("spBv1.0/g/DBIRTH/n/d", FOREIGN_BIRTH)
    assert plant.attrs["g/n/d"] == {
        **{"i8": -5, "i16": -300, "i32": -70000, "i64": -(2**40), "u8": 250, "u32": 2**32 - 1},
        **{"u64": str(2**64 - 1), "inputs_temperature": 21.3, "dbl": 0.1, "run": False},
        **{"name": "Pümpe", "when": NOW * 1000, "online": True},
    }
    [update] = plant.send("spBv1.0/g/DDATA/n/d", FOREIGN_DATA)  # its i8 is historical
    assert (update["attrs"], update["ts"]) == ({"i16": -2, "dbl": None}, NOW + 1)


def test_sparkplug_deaths(plant):
    birth, data = sparkplug_messages()[1:]
    assert plant.send("spBv1.0/g/NDEATH/n", session(2)) == []
    plant.send("spBv1.0/g/DDEATH/n/d", spb())
    assert [each["online"] for each in plant.attrs.values()] == [True, False]
    plant.send(*birth)
    assert not any("ts" in update for update in plant.send("spBv1.0/g/NDEATH/n", session(3)))
    assert [each["online"] for each in plant.attrs.values()] == [False, False]
    plant.refuses(*data, "the alias 1 is in no birth")


def test_a_sparkplug_rebirth_ends_the_aliases_of_its_devices(plant):
    plant.send("spBv1.0/g/NBIRTH/n", session(3))
    assert plant.attrs["g/n/d"]["online"]
    plant.refuses(*sparkplug_messages()[2], "the alias 1 is in no birth")
    plant.send("spBv1.0/g/NBIRTH/n", session(4))
    assert not plant.attrs["g/n/d"]["online"]


def test_sparkplug_names_units_quality_and_templates(plant):
    def having(key, **value):
        return {"keys": [key], "values": [value]}

    speed = {"name": b"RPM", "datatype": 3, "int_value": 1}
    birth = spb(
        {"name": b"Temp", "float_value": 70, "properties": having(b"engUnit", string_value=b"F")},
        {"name": b"Flow", "double_value": 1, "properties": having(b"Quality", int_value=0)},
        {"name": b"a/b", "double_value": 1},
        {"name": b"a b", "double_value": 2},
        {"name": b"Online", "string_value": b"yes"},
        {"name": b"Node Control/Rebirth", "boolean_value": False},
        {"name": b"Kind", "template_value": {"is_definition": True, "metrics": [speed]}},
        {"name": b"Motor", "alias": 5, "template_value": {"metrics": [speed]}},
    )
    plant.send("spBv1.0/g/NBIRTH/n", birth)
    members = {"metrics": [{"name": b"RPM", "int_value": 2**32 - 7}]}
    plant.send("spBv1.0/g/NDATA/n", spb({"alias": 5, "template_value": members}))
    assert plant.attrs["g/n"] == {
        **{"temp_f": 70, "a_b": 2, "a_b__2": 1, "motor_rpm": -7},
        **{"online": True, "online__2": "yes"},
    }
    plant.refuses("spBv1.0/g/NDATA/m", spb({"name": b"x", "int_value": 1}), "the type of 'x'")
    plant.refuses("spBv1.0/g/NDATA/n", spb(uuid=b"SPBV1.0_COMPRESSED"), "compressed")
    plant.refuses("spBv1.0/g/NDATA/n", {"metrics": []}, "not Sparkplug")
    assert plant.send("spBv1.0/g/NCMD/n", birth) == plant.send("spBv1.0/STATE/scada", {}) == []


def test_sparkplug_without_its_extra_says_so():
    code = "import sys; sys.modules['google'] = None; import starclean.daemon.sources.sparkplug"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: needs the sparkplug extra" in run.stderr


# All of them


def messages_of(form):
    """The last gives a temperature of 99."""
    need(form)
    plain = {"zigbee2mqtt": ZIGBEE, "tasmota": TASMOTA, "shelly": SHELLY}
    plain |= {"telegraf": [("telegraf/pi", {"metrics": [METRIC]})], "senml": [("senml/a", PACK)]}
    return plain.get(form) or sparkplug_messages()


ODD = [None, True, -1, 0, 2**70, 10**400, 1e308, float("nan"), "", "\ud800", "a/b", [], [[]], {}]


def spoilt(content, dice):
    if isinstance(content, dict | list) and content and dice.random() < 0.85:
        content = copy.copy(content)
        key = dice.choice([*content] if isinstance(content, dict) else range(len(content)))
        if dice.random() < 0.15:
            moved = content.pop(key)
            if isinstance(content, dict):
                content[dice.choice(["", "id", "\ud800", "1", "temperature:1"])] = moved
        else:
            content[key] = spoilt(content[key], dice)
        return content
    return dice.choice([*ODD, {"a": {"b": 1}}, {"": 1}])


@pytest.mark.parametrize("form", FORMATS)
def test_spoilt_messages_are_taken_or_refused(form, caplog):
    dice, messages = random.Random(5), messages_of(form)
    if form == "senml":
        messages = [*messages, ("senml/a", cbor2.dumps([{0: "a", 2: Decimal("1.5"), 6: NOW}]))]
    if form == "sparkplug":
        messages = [*messages, ("spBv1.0/g/DBIRTH/n/d", FOREIGN_BIRTH)]
    router = Router([Source(format=form)], Memory())
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 1500))):
        topic, content = dice.choice(messages)
        if dice.random() < 0.2:
            levels = dice.choice(messages)[0].split("/")
            levels[dice.randrange(len(levels))] = dice.choice(["", "online", "NDEATH", "set"])
            topic = "/".join(levels)
        if isinstance(content, bytes) or dice.random() < 0.2:
            payload = bytearray(encoded(content))
            for _ in range(dice.randrange(3)):
                payload[dice.randrange(len(payload))] = dice.randrange(256)
        else:
            payload = json.dumps(spoilt(content, dice)).encode()
        try:
            made = router.messages(topic, bytes(payload))
        except InputError as error:
            assert str(error)
            continue
        for update in (update for message in made for update in updates_of(message)):
            assert all(re.fullmatch(r"[^\W\d]\w*", n) for n in getattr(update, "attrs", 0) or ())
    assert not caplog.records


def start(site, *forms):
    with site.config.open("a") as config:
        config.writelines(f'[[sources]]\nformat = "{form}"\n' for form in forms)
    return site.start(PACKS)


def publish(client, messages):
    for topic, payload in messages:
        client.publish(topic, encoded(payload))
    client.settle()
    assert client.rejections == []
    return [(e["state"], e["subject"]) for e in client.on("out/violations/temperature_possible")]


@only_mosquitto
@pytest.mark.parametrize(
    ("form", "subject"),
    [
        ("zigbee2mqtt", "hall/air"),
        ("tasmota", "shed/BME280"),
        ("shelly", "shellyht-1"),
        ("telegraf", r"air,host=pi,room=big\ hall,state=x"),
        ("senml", "van:air"),
        ("sparkplug", "g/n/d"),
    ],
)
def test_from_the_broker_to_an_event(site, form, subject):
    messages = messages_of(form)
    assert publish(start(site, form), messages) == [("open", subject)]
    site.stop()


@only_mosquitto
def test_aliases_and_the_device_list_survive_a_restart(site):
    *births, data = messages_of("sparkplug")
    client = start(site, "zigbee2mqtt", "sparkplug")
    publish(client, [*ZIGBEE, *births])
    site.stop()
    site.start()
    assert publish(client, [(DEVICES, HOME[:2]), data]) in (
        [("open", "hall/air"), ("closed", "hall/air"), ("open", "g/n/d")],
        [("open", "hall/air"), ("open", "g/n/d"), ("closed", "hall/air")],
    )


# Samples from real devices, and from SenML's authors


@with_samples
def test_the_senml_examples_resolve_to_their_published_forms():
    published = sorted((SAMPLES / "senml").glob("*.gen.resolved.json"))
    assert len(published) == 12
    for path in published:
        expected = json.loads(path.read_text())
        pack = json.loads(path.with_name(f"{path.name.split('.')[0]}.json").read_text())
        # The published form of ex7 leaves out its record with a data value.
        assert [r for r in resolve(pack, expected[0]["t"]) if "vd" not in r] == expected
    for path in (SAMPLES / "senml").glob("*.gen.cbor"):
        as_json = path.with_name(f"{path.name.split('.')[0]}.json").read_bytes()
        assert Feed("senml").send("senml", path.read_bytes()) == Feed("senml").send(
            "senml", as_json
        )


@with_samples
def test_the_zigbee_samples():
    feed, folder = Feed("zigbee2mqtt"), SAMPLES / "zigbee2mqtt"
    messages = json.loads((folder / "onConnect.subset.json").read_text())
    for message in [*messages, json.loads((folder / "networkMapRequest.json").read_text())]:
        feed.send(f"zigbee2mqtt/{message['topic']}", message["payload"])
    assert sum("Device" in label for label in feed.labels.values()) == 13
    assert (len(feed.linked("parent")), len(feed.linked("member"))) == (9, 3)
    expected = {"battery_charged", "link_strong", "device_online", "interview_passed"}
    assert {rule for rule, _ in feed.flagged()} == {*expected, "parent_link_strong"}


@with_samples
def test_the_other_samples():
    tasmota, shelly, telegraf = map(Feed, ("tasmota", "shelly", "telegraf"))
    for path in (SAMPLES / "tasmota").iterdir():
        tasmota.send(f"tele/a/{'STATE' if 'state' in path.name else 'SENSOR'}", path.read_bytes())
    assert sum("temperature" in attrs for attrs in tasmota.attrs.values()) == 5
    page = (SAMPLES / "shelly/messages.md").read_text()
    for end, payload in re.findall(r"## \{.*?\}(\S+)\s+```json(.*?)```", page, re.DOTALL):
        shelly.send(f"shelly1{end}", payload)
    assert {"temperature", "humidity", "battery", "wifi_rssi"} < set(shelly.attrs["shelly1"])
    [update] = telegraf.send("telegraf", next((SAMPLES / "telegraf").iterdir()).read_bytes())
    assert len(update["attrs"]) == 10 and update["ts"]
    assert tasmota.flagged() == shelly.flagged() == set()
