"""The ready-made formats, and the rule packs for them."""

import json
import random
import re
import subprocess
import sys
import time
from decimal import Decimal
from pathlib import Path

import cbor2
import pytest
from feeds import NOW, PACKS, Feed, assert_spoilt_are_taken_or_refused, encoded, need, updates_in
from harness import only_mosquitto

from starclean.daemon.sources.router import SettingError
from starclean.daemon.sources.senml import resolve
from starclean.daemon.sources.settings import EdgeSetting
from starclean.pipeline import check, fix, parse_rules

SAMPLES = Path(__file__).parents[3] / "shared/data/payloads"
with_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples are not here")
FORMATS = ["zigbee2mqtt", "tasmota", "shelly", "telegraf", "senml", "sparkplug"]
ON_CHANGE = {"online": True, "reports_on_change": True}


def nulls_in(updates):
    return [name for u in updates for name, value in u.get("attrs", {}).items() if value is None]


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


def test_zigbee_removes_only_a_parent_link_that_a_device_had(home):
    assert "parent_linkquality" not in nulls_in(Feed("zigbee2mqtt").send(DEVICES, HOME))
    assert "parent_linkquality" not in nulls_in(home.send(DEVICES, HOME))
    updates = home.send(MAP, network_map((1, 2, "child", 60)))
    assert [u["id"] for u in updates if nulls_in([u])] == ["hall/big lamp"]


def test_a_zigbee_state_from_the_cache_is_no_new_reading(home):
    topic = "zigbee2mqtt/hall/air"
    [first] = home.send(topic, {"temperature": 12.5, "linkquality": None})
    assert first["attrs"] == {"temperature": 12.5, "temperature_retained": True}
    [live] = home.send(topic, {"temperature": 13, "linkquality": 90})
    assert live["attrs"] == {"temperature": 13, "linkquality": 90, "temperature_retained": None}
    home.restart()
    assert home.send(topic, {"temperature": 13, "linkquality": None}) == []


def test_a_zigbee_state_without_its_link_quality_repeats_no_reading(home):
    topic, state = "zigbee2mqtt/hall/air", {"temperature": 13, "contact": True}
    home.send(topic, state | {"linkquality": 90})
    assert home.send(topic, state)[0]["attrs"] == {"contact": True}
    # The bridge may also have been told to leave it out, and then the readings change.
    for temperature in 14, 13, 13:
        assert "temperature" in home.send(topic, {"temperature": temperature})[0]["attrs"]


@pytest.mark.parametrize("seen", [NOW * 1000, "2025-12-21T03:00:00Z", "2025-12-21T04:00:00+01:00"])
def test_a_zigbee_state_has_the_time_that_its_device_was_last_seen(home, seen):
    state = {"temperature": 13, "linkquality": 90, "last_seen": seen}
    assert [home.send("zigbee2mqtt/hall/air", state)[0]["ts"] for _ in range(2)] == [NOW, NOW]


@pytest.mark.parametrize("is_list_first", [True, False])
def test_the_retained_state_of_an_old_zigbee_name_makes_no_device(is_list_first):
    feed, old = Feed("zigbee2mqtt"), ("zigbee2mqtt/hall/old", {"temperature": 5, "linkquality": 9})
    for message in [(DEVICES, HOME), old][:: 1 if is_list_first else -1]:
        feed.send(*message, retained=True)
    assert "hall/old" not in feed.labels


def test_the_inside_of_a_zigbee_plug_is_not_the_room(home):
    state = {"state": "ON", "power": 900, "temperature": 44}
    assert nulls_in(home.send("zigbee2mqtt/hall/big lamp", state)) == ["temperature"]
    assert nulls_in(home.send("zigbee2mqtt/hall/big lamp", state)) == []
    assert home.having("device_temperature") == {"hall/big lamp": 44}
    assert home.having("temperature") == {"hall/air": 99}


def test_the_packs_flag_a_home():
    feed, same = Feed("zigbee2mqtt"), {"definition": {"model": "T"}, "model_id": "t"}
    airs = [device(n, f"den/{n}", software_build_id="12"[n == 4], **same) for n in range(2, 7)]
    odd = [device(7, "new", interview_state="FAILED"), device(8, "spare", disabled=True)]
    feed.send(DEVICES, [device(1, "plug", "Router"), *airs, *odd])
    feed.send(MAP, network_map((1, 2, "child", 9), (3, 4, "child", 99)))
    for name, state in {"plug": "offline", "spare": "offline", "den/2": "online"}.items():
        feed.send(f"zigbee2mqtt/{name}/availability", state)
    feed.send("zigbee2mqtt/den/2", {"temperature": 20, "humidity": 40, "battery": 5})
    feed.send("zigbee2mqtt/den/3", {"temperature": 21, "humidity": 45, "linkquality": 3})  # a dip
    feed.send("zigbee2mqtt/den/4", {"temperature": 21, "humidity": 90, "battery_low": True})
    feed.send("zigbee2mqtt/den/5", {"temperature": 35, "humidity": 44, "battery": 200})
    feed.send("zigbee2mqtt/den/6", {"humidity": 655, "pressure": 0, "co2": 0, "illuminance": -1})
    assert feed.flagged() == {
        *[("battery_charged", "den/2"), ("battery_not_low", "den/4")],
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
    converted = {"temperature": 37.22, "pressure": 1319.89}
    assert feed.attrs["shed/BME280"] == {"sensor": "BME280", **other_units, **converted}
    assert feed.attrs["shed/ESP32"]["device_temperature"] == 15.56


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


def test_tasmota_gives_battery_and_signal_their_common_names():
    feed = Feed("tasmota")
    feed.send("tele/a/STATE", {"BatteryPercentage": 4, "Wifi": {"RSSI": 84, "Signal": -58}})
    own = {"battery_percentage": 4, "wifi_rssi": 84, "wifi_signal": -58}
    assert feed.attrs == {"a": own | {"battery": 4, "rssi": -58}}


def test_tasmota_in_fahrenheit_is_checked_and_leaves_nothing_behind():
    feed = Feed("tasmota")
    feed.send("tele/a/SENSOR", {"DS18B20": {"Temperature": 185}, "TempUnit": "F"})
    assert feed.having("temperature") == {"a/DS18B20": 85}
    assert ("temperature_possible", "a/DS18B20") in feed.flagged()
    feed.send("tele/a/SENSOR", {"DS18B20": {"Temperature": 21}, "TempUnit": "C"})
    assert feed.attrs["a/DS18B20"] == {"sensor": "DS18B20", "temperature": 21}


@pytest.mark.parametrize("unit", "CF")
def test_a_null_from_tasmota_is_an_error_until_the_next_reading(unit):
    feed = Feed("tasmota")
    for value, errors in (50, {}), (None, {"a/AM2301": "null"}), (50, {}):
        feed.send("tele/a/SENSOR", {"AM2301": {"Temperature": value}, "TempUnit": unit})
        assert feed.having("temperature_error") == errors
        assert bool(feed.having("temperature")) != bool(errors)


def probes(**readings):
    """Tasmota numbers them in the order of their addresses."""
    found = enumerate(sorted(readings.items()), 1)
    return {f"DS18B20-{n}": {"Id": address, "Temperature": t} for n, (address, t) in found}


def test_a_tasmota_probe_keeps_its_name_when_the_others_come_and_go():
    feed = Feed("tasmota")
    feed.send("tele/hub/SENSOR", probes(B=-18, C=4, D=21))
    feed.restart()
    feed.send("tele/hub/SENSOR", probes(C=5, D=22))
    assert [*feed.having("temperature").values()] == [-18, 5, 22]
    feed.send("tele/hub/SENSOR", probes(A=60, B=-19, C=6, D=23))
    names = {"hub/DS18B20-1": -19, "hub/DS18B20-2": 6, "hub/DS18B20-3": 23}
    assert feed.having("temperature") == names | {"hub/DS18B20-1-A": 60}


def test_a_new_tasmota_probe_takes_the_place_of_one_that_has_gone():
    feed = Feed("tasmota")
    feed.send("tele/hub/SENSOR", probes(A=1, B=2))
    feed.send("tele/hub/SENSOR", probes(A=1, C=3))
    assert feed.having("address") == {"hub/DS18B20-1": "A", "hub/DS18B20-2": "C"}


def test_tasmota_probes_can_be_named_by_address():
    feed = Feed("tasmota", id="{address}")
    feed.send("tele/hub/SENSOR", probes(A1=-18, B2=4) | {"SI7021": {"Temperature": 20}})
    feed.send("tele/hub/SENSOR", probes(B2=5))
    assert feed.having("temperature") == {"A1": -18, "B2": 5, "hub/SI7021": 20}
    assert feed.linked("on") == {("A1", "hub"), ("B2", "hub"), ("hub/SI7021", "hub")}


def test_the_insides_of_tasmota_plugs_do_not_outvote_the_air():
    feed = Feed("tasmota", edges=[EdgeSetting("in", "den")])
    feed.send("tele/air/SENSOR", {"SI7021": {"Temperature": 20.5}})
    feed.send("tele/ntc/SENSOR", {"ANALOG": {"Temperature": 21}})
    feed.send("tele/a/SENSOR", {"ANALOG": {"Temperature": 41}, "ENERGY": {"Power": 300}})
    feed.send("tele/b/SENSOR", {"ANALOG": {"Temperature1": 42}, "ENERGY": {"Power": 300}})
    feed.send("tele/c/SENSOR", {"ENERGY": {"Power": 300, "Temperature": 43}})
    assert feed.having("temperature") == {"air/SI7021": 20.5, "ntc/ANALOG": 21}
    assert feed.having("device_temperature") == {"a/ANALOG": 41, "b/ANALOG": 42, "c/ENERGY": 43}
    assert feed.fixed() == feed.having("temperature_error") == {}


def test_a_tasmota_thermistor_loses_its_old_name_once():
    feed, heat = Feed("tasmota", id="{device}-{sensor}"), {"ANALOG": {"Temperature": 41}}
    feed.send("tele/a/SENSOR", heat)
    assert nulls_in(feed.send("tele/a/SENSOR", heat | {"ENERGY": {"Power": 1}})) == ["temperature"]
    assert nulls_in(feed.send("tele/a/SENSOR", heat)) == []
    assert feed.attrs["a-ANALOG"] == {"sensor": "ANALOG", "device_temperature": 41}
    assert nulls_in(feed.send("tele/b/SENSOR", {"ANALOG": {"A0": 7}, "ENERGY": {"Power": 1}})) == []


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
            **ON_CHANGE,
            **{"temperature": 99, "battery": 60, "devicepower_0_battery_v": 5.1},
            **{"switch_0_output": True, "switch_0_temperature": 50, "switch_0_errors": "hot"},
        },
        "shellyht-1/temperature:100": {"sensor": "temperature:100", "temperature": 4, **ON_CHANGE},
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


@pytest.mark.parametrize(
    ("topic", "payload", "attrs"),
    [
        ("shellypro3em-0a/status/temperature:0", {"id": 0, "tC": 47}, {"device_temperature": 47}),
        ("ShellyWallDisplay-0A/status/temperature:0", {"id": 0, "tC": 21}, {"temperature": 21}),
        ("shellyplug-0a/status/wifi", {"rssi": -58}, {"wifi_rssi": -58, "rssi": -58}),
        (
            "shellies/shellymotionsensor-0A/status",
            {"lux": 30, "bat": 4},
            {"status_lux": 30, "status_bat": 4, "illuminance": 30, "battery": 4},
        ),
    ],
)
def test_shelly_gives_the_right_common_name(topic, payload, attrs):
    feed = Feed("shelly")
    feed.send(topic, payload)
    assert [*feed.attrs.values()] == [attrs]
    assert nulls_in(feed.send(topic, payload)) == []


def test_a_shelly_meter_under_any_name_has_the_temperature_of_its_board():
    feed = Feed("shelly", topic="home/{device}")
    feed.send("home/mains/status/temperature:0", {"tC": 47})
    feed.send("home/mains/status/em:0", {"total_current": 3})
    assert feed.having("temperature") == feed.having("temperature_error") == {}
    feed.send("home/mains/status/temperature:0", {"tC": 48})
    assert feed.having("device_temperature") == {"mains": 48}
    assert nulls_in(Feed("shelly").send("shellypro2-0a/status/wifi", {"rssi": -50})) == []


def test_a_shelly_probe_has_its_error_and_its_devices_presence():
    feed, probe = Feed("shelly"), "shelly1/temperature:100"
    feed.send("shelly1/status/temperature:100", {"tC": 4})
    feed.send("shelly1/status/temperature:100", {"tC": None, "errors": ["read"]})
    errors = {"errors": "read", "temperature_error": "read"}
    assert feed.attrs[probe] == {"sensor": "temperature:100", **errors}
    feed.restart()
    feed.send("shelly1/status/temperature:100", {"tC": 5})
    assert feed.attrs[probe] == {"sensor": "temperature:100", "temperature": 5}
    feed.send("shelly1/online", "false")
    assert feed.having("online") == {"shelly1": False, probe: False}


def test_a_shelly_that_wakes_without_the_time_has_no_wrong_clock():
    feed, status = Feed("shelly"), {"ts": 2.5, "temperature:0": {"tC": 20}}
    for name, more in ("shelly-ht", {"devicepower:0": {}}), ("shelly-relay", {}):
        feed.send(f"{name}/events/rpc", {"method": "NotifyFullStatus", "params": status | more})
    assert feed.having("clock_error") == {"shelly-relay": "unset"}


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


@pytest.mark.parametrize(("ts", "error"), [(9, "unset"), (946_684_900, "unset"), (2**32, "ahead")])
def test_a_wrong_clock_in_telegraf_or_senml_is_reported(ts, error):
    [metric] = Feed("telegraf").send("telegraf", METRIC | {"timestamp": ts})
    [record] = Feed("senml").send("senml", [{"n": "a", "v": 1, "t": max(ts, 2**28)}])
    for update in metric, record:
        assert (update["attrs"]["clock_error"], update.get("ts")) == (error, None)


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
    assert plant.attrs == {"g/n": ON_CHANGE, "g/n/d": {**ON_CHANGE, "temperature": -5}}
    assert plant.edges == {("g/n/d", "on", "g/n")}
    plant.send("spBv1.0/g/DBIRTH/n/d", FOREIGN_BIRTH)
    assert plant.attrs["g/n/d"] == {
        **{"i8": -5, "i16": -300, "i32": -70000, "i64": -(2**40), "u8": 250, "u32": 2**32 - 1},
        **{"u64": str(2**64 - 1), "inputs_temperature": 21.3, "dbl": 0.1, "run": False},
        **{"name": "Pümpe", "when": NOW * 1000, **ON_CHANGE},
    }
    [update] = plant.send("spBv1.0/g/DDATA/n/d", FOREIGN_DATA)  # its i8 is historical
    assert (update["attrs"], update["ts"]) == ({"i16": -2, "dbl": None}, NOW + 1)


def test_sparkplug_deaths(plant):
    birth, reading = sparkplug_messages()[1:]
    assert plant.send("spBv1.0/g/NDEATH/n", session(2)) == []
    plant.send("spBv1.0/g/DDEATH/n/d", spb())
    assert [each["online"] for each in plant.attrs.values()] == [True, False]
    plant.send(*birth)
    assert not any("ts" in update for update in plant.send("spBv1.0/g/NDEATH/n", session(3)))
    assert [each["online"] for each in plant.attrs.values()] == [False, False]
    plant.refuses(*reading, "the alias 1 is in no birth")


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
        **{**ON_CHANGE, "online__2": "yes", "flow_error": "quality 0"},
    }
    plant.refuses("spBv1.0/g/NDATA/m", spb({"name": b"x", "int_value": 1}), "the type of 'x'")
    plant.refuses("spBv1.0/g/NDATA/n", spb(uuid=b"SPBV1.0_COMPRESSED"), "compressed")
    plant.refuses("spBv1.0/g/NDATA/n", {"metrics": []}, "not Sparkplug")
    assert plant.send("spBv1.0/g/NCMD/n", birth) == plant.send("spBv1.0/STATE/scada", {}) == []


NBIRTH, NDATA = "spBv1.0/g/NBIRTH/n", "spBv1.0/g/NDATA/n"


def birth_of(name, seq=0, **more):
    return spb({"name": name, "alias": 1, "datatype": 10, "double_value": 20, **more}, seq=seq)


def data(value, seq, **more):
    return spb({"alias": 1, "double_value": value, **more}, seq=seq)


@pytest.fixture
def node():
    feed = Feed("sparkplug")
    feed.send(NBIRTH, birth_of(b"Temperature"))
    return feed


def test_a_gap_in_sparkplugs_seq_ends_the_aliases_until_the_next_birth(node):
    node.restart()
    node.refuses(NDATA, data(1001, 7), "alias 1 .* a birth that was lost.* from 0 to 7; restart")
    node.refuses(NDATA, data(1002, 8), "alias 1")
    assert node.attrs["g/n"] == {"online": True, "temperature": 20}
    assert not node.last.commands
    node.send(NBIRTH, birth_of(b"Pressure"))
    node.send(NDATA, data(1003, 1))
    assert node.attrs["g/n"] == {**ON_CHANGE, "pressure": 1003}


def test_sparkplugs_seq_wraps_and_is_shared_with_the_devices(node):
    node.send("spBv1.0/g/DBIRTH/n/d", birth_of(b"Level", seq=1))
    for seq in [*range(2, 256), 0, 0, 1]:
        node.send("spBv1.0/g/DDATA/n/d" if seq % 2 else NDATA, data(seq, seq))
    node.refuses(NDATA, data(5, 3), "from 1 to 3")
    node.refuses("spBv1.0/g/DDATA/n/d", data(5, 4), "from 1 to 3")


@pytest.mark.parametrize("is_decodable", [True, False])
def test_rejected_sparkplug_data_leaves_no_gap(node, is_decodable):
    node.refuses(NDATA, spb({"double_value": 1}, seq=1) if is_decodable else b"\xff", "neither|not")
    node.send(NDATA, data(21, 2))
    assert node.attrs["g/n"] == {**ON_CHANGE, "temperature": 21}


@pytest.mark.parametrize("fault", ["not decodable", "no name", "no type"])
def test_a_rejected_sparkplug_birth_ends_the_aliases(node, fault):
    other = {"alias": 2} if fault == "no name" else {"name": b"Count", "int_value": 1}
    birth = spb({"name": b"Pressure", "alias": 1, "double_value": 990}, other, seq=0)
    node.refuses(NBIRTH, b"\xff" if fault == "not decodable" else birth, ".")
    node.refuses(NDATA, data(1001, 1), "alias 1 .* a birth that was rejected")
    assert node.attrs["g/n"] == {"online": True, "temperature": 20}


def test_a_sparkplug_node_is_asked_for_a_rebirth_but_not_too_often(monkeypatch):
    feed = Feed("sparkplug", rebirth=True)
    from starclean.daemon.sources.sparkplug_payload import Payload

    asked = []
    for seq, seconds in enumerate([0, 9, 11]):
        monkeypatch.setattr(time, "time", lambda seconds=seconds: NOW + seconds)
        feed.refuses("spBv1.0/g/DDATA/n/d", data(1, seq), "a rebirth is asked for")
        asked.append([command.topic for command in feed.last.commands])
    assert asked == [["spBv1.0/g/NCMD/n"], [], ["spBv1.0/g/NCMD/n"]]
    [metric] = (request := Payload.FromString(feed.last.commands[0].payload)).metrics
    assert (metric.name, metric.datatype, metric.boolean_value) == (b"Node Control/Rebirth", 11, 1)
    assert request.timestamp == (NOW + 11) * 1000 and not request.HasField("seq")


def test_historical_sparkplug_metrics_keep_their_times_and_are_not_applied(node):
    def past(value, age):
        ms = (NOW - age) * 1000
        return {"alias": 1, "double_value": value, "is_historical": True, "timestamp": ms}

    node.send(NDATA, spb(past(19, 60), {"alias": 1, "double_value": 22}, past(850, 900), seq=1))
    history = [(u["ts"], u["attrs"]) for u in updates_in(node.last.historical)]
    assert history == [(NOW - 900, {"temperature": 850}), (NOW - 60, {"temperature": 19})]
    assert node.having("temperature") == {"g/n": 22}


def test_a_bad_sparkplug_quality_is_an_error_until_the_next_reading(node):
    def quality(code):
        return {"keys": [b"Quality"], "values": [{"int_value": code}]}

    node.send(NDATA, data(0, 1, properties=quality(500)))
    assert node.attrs["g/n"] == {**ON_CHANGE, "temperature_error": "quality 500"}
    node.send(NDATA, data(21, 2, properties=quality(192)))
    assert node.attrs["g/n"] == {**ON_CHANGE, "temperature": 21}


def test_a_sparkplug_temperature_in_fahrenheit_is_checked(node):
    unit = {"keys": [b"engUnit"], "values": [{"string_value": "°F".encode()}]}
    node.send(NBIRTH, birth_of(b"Temperature", properties=unit))
    node.send(NDATA, data(68, 1))
    assert node.attrs["g/n"] == {**ON_CHANGE, "temperature": 20, "temperature_f": 68}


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


@pytest.mark.parametrize("form", FORMATS)
def test_spoilt_messages_are_taken_or_refused(form, caplog):
    messages = messages_of(form)
    if form == "senml":
        messages = [*messages, ("senml/a", cbor2.dumps([{0: "a", 2: Decimal("1.5"), 6: NOW}]))]
    if form == "sparkplug":
        messages = [*messages, ("spBv1.0/g/DBIRTH/n/d", FOREIGN_BIRTH)]
    assert_spoilt_are_taken_or_refused(form, messages, caplog)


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
    *births, reading = messages_of("sparkplug")
    client = start(site, "zigbee2mqtt", "sparkplug")
    publish(client, [*ZIGBEE, *births])
    site.stop()
    site.start()
    assert publish(client, [(DEVICES, HOME[:2]), reading]) in (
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
    expected = {"battery_charged", "parent_link_strong", "device_online", "interview_passed"}
    assert {rule for rule, _ in feed.flagged()} == expected
    later = check(parse_rules(PACKS), feed.messages, until=time.time() + 3600)
    assert "link_strong" in {violation["rule"] for violation in later}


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
