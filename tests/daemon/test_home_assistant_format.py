"""Devices that announce themselves by Home Assistant's MQTT discovery."""

import contextlib
import random

import pytest
from feeds import Feed, assert_spoilt_are_taken_or_refused

from starclean.daemon.sources.settings import EdgeSetting
from starclean.daemon.sources.value_templates import parsed
from starclean.pipeline import InputError

DEVICE = {"ids": "a1b2", "name": "esp32-den", "mf": "Acme", "sw": "1.2", "sa": "Den"}
CONFIG, STATE = "homeassistant/sensor/node/air/config", "node/air/state"
WHOLE = "homeassistant/device/box/config"
HEAT = {"dev_cla": "temperature", "unit_of_meas": "°C"}
COMMON = {"temperature", "device_temperature", "probe_temperature", "humidity", "pressure"}
COMMON |= {"co2", "illuminance", "battery", "rssi"}
BOX = {
    "device": {"identifiers": ["box1"], "name": "Box", "suggested_area": "Hall"},
    "origin": {"name": "box2mqtt"},
    "~": "box",
    "state_topic": "~/state",
    "availability": [{"t": "~/link", "val_tpl": "{{ value_json.state }}"}],
    "cmps": {
        "t": {"p": "sensor", **HEAT, "val_tpl": "{{ value_json.air.t }}"},
        "h": {"p": "sensor", "dev_cla": "humidity", "val_tpl": "{{ value_json['h'] | round(1) }}"},
        "door": {"p": "binary_sensor", "stat_t": "~/door", "pl_on": True, "pl_off": False},
        "reset": {"p": "button", "cmd_t": "~/reset"},
    },
}


def sensor(key="air", **more):
    """As ESPHome announces one."""
    topics = {"stat_t": f"node/{key}/state", "avty_t": "node/status"}
    config = {**HEAT, "name": key.title(), **topics, "dev": DEVICE, **more}
    return f"homeassistant/sensor/node/{key}/config", config


@pytest.fixture
def feed():
    return Feed("home_assistant")


def followed(feed):
    return set(feed.router.followed.filters)


def test_an_esphome_sensor(feed):
    assert feed.send(STATE, "20.5") == []
    feed.send(*sensor(), retained=True)
    feed.restart()
    assert followed(feed) == {STATE, "node/status"}
    feed.send(STATE, "20.5")
    feed.send("node/status", "online")
    assert feed.attrs == {
        "device:a1b2": {"name": "esp32-den", "vendor": "Acme", "firmware": "1.2", "online": True},
        "node/air": {
            **{"name": "Air", "device_class": "temperature", "unit": "°C", "area": "Den"},
            **{"value": 20.5, "temperature": 20.5, "online": True},
        },
        "room:Den": {"name": "Den"},
    }
    assert feed.labels == {"device:a1b2": "Device", "node/air": "Sensor", "room:Den": "Room"}
    assert feed.linked("on") == {("node/air", "device:a1b2")}
    assert feed.linked("in") == {("node/air", "room:Den"), ("device:a1b2", "room:Den")}
    feed.send(*sensor())
    assert feed.having("temperature") == {"node/air": 20.5}


def test_a_retained_state_may_be_of_any_age(feed):
    feed.send(*sensor())
    feed.send(STATE, "20", retained=True)
    assert feed.having("temperature_retained") == {"node/air": True}
    assert feed.send(STATE, "") == []


@pytest.mark.parametrize(
    ("kind", "unit", "state", "common"),
    [
        ("temperature", "°F", "68", {"temperature": 20}),
        ("temperature", "K", "293.15", {"temperature": 20}),
        ("temperature", "℃", "08.5", {"temperature": 8.5}),
        ("humidity", "%", "40", {"humidity": 40}),
        ("pressure", "hPa", "990", {"pressure": 990}),
        ("pressure", "Pa", "99010", {"pressure": 990.1}),
        ("atmospheric_pressure", "inHg", "30", {"pressure": 1015.92}),
        ("atmospheric_pressure", "psi", "14.5", {"pressure": 999.74}),
        ("pressure", "bar", "2.5", {}),
        ("carbon_dioxide", "ppm", "600", {"co2": 600}),
        ("illuminance", "lx", "70", {"illuminance": 70}),
        ("battery", "%", "80", {"battery": 80}),
        ("battery", "V", "3", {}),
        ("signal_strength", "dBm", "-60", {"rssi": -60}),
        ("signal_strength", "%", "80", {}),
        (None, "°C", "20", {}),
    ],
)
def test_device_classes_and_units(feed, kind, unit, state, common):
    feed.send(*sensor(dev_cla=kind, unit_of_meas=unit))
    [update] = feed.send(STATE, state)
    assert update["attrs"] == {"value": float(state), **common}


def test_a_temperature_of_no_known_unit_is_reported_and_not_guessed(feed):
    feed.refuses(*sensor(unit_of_meas=None), "no `temperature`, since its unit '' is not known")
    assert feed.send(STATE, "68")[0]["attrs"] == {"value": 68}


@pytest.mark.parametrize(
    ("key", "more", "name"),
    [
        ("air", {"ent_cat": "diagnostic"}, "device_temperature"),
        ("internal_temperature", {}, "device_temperature"),
        ("air", {"name": "ESP32 Temperature"}, "device_temperature"),
        ("cpu_temp", {"name": "Temperature"}, "device_temperature"),
        ("air", {"name": "Freezer"}, "probe_temperature"),
        ("air", {"name": "Dew Point"}, "probe_temperature"),
        ("probe2", {}, "probe_temperature"),
        ("air", {"dev": DEVICE | {"name": "Fridge monitor"}}, "probe_temperature"),
        ("soil", {"dev_cla": "humidity", "unit_of_meas": "%"}, None),
        ("air", {"name": "esp32-den Temperature"}, "temperature"),
        ("esp32_77_temperature", {"name": "Temperature"}, "temperature"),
        ("air", {"name": "Boiler room"}, "temperature"),
        ("air", {"name": "First floor"}, "temperature"),
        ("freezer", {"dev": DEVICE | {"sa": "Freezer"}}, "temperature"),
    ],
)
def test_only_the_air_has_the_name_temperature(feed, key, more, name):
    feed.send(*sensor(key, **more))
    [update] = feed.send(f"node/{key}/state", "41")
    assert COMMON & update["attrs"].keys() == {name} - {None}


def test_what_is_not_the_rooms_air_gets_no_vote(feed):
    readings = {"air": 20, "cpu": 45, "chip": 46, "outdoor": 2, "outside": 3, "freezer": -18}
    for key, value in readings.items():
        feed.send(*sensor(key))
        feed.send(f"node/{key}/state", value)
    assert feed.having("temperature") == {"node/air": 20, "node/outdoor": 2, "node/outside": 3}
    assert {src for src, _ in feed.linked("in")}.isdisjoint(["node/outdoor", "node/outside"])
    assert (feed.flagged(), feed.fixed()) == (set(), {})


@pytest.mark.parametrize("template", [None, "{{ value | float(0) }}", "{{ value_json.t }}"])
@pytest.mark.parametrize("state", ["nan", "NaN", "inf", "unavailable", "unknown", "None"])
def test_a_failed_reading_is_an_error_until_the_next(feed, template, state):
    feed.send(*sensor(val_tpl=template))
    good = '{"t": 20}' if "json" in (template or "") else "20"
    feed.send(STATE, good)
    feed.send(STATE, state)
    assert (feed.having("temperature"), feed.having("value")) == ({}, {})
    assert feed.having("temperature_error") == {"node/air": state}
    feed.send(STATE, good)
    assert (feed.having("temperature"), feed.having("temperature_error")) == ({"node/air": 20}, {})


PAYLOAD = {"a": {"b": 21.46}, "x y": "21.5", "raw": 215, "list": [1, 2], "bad": None, "ok": True}


@pytest.mark.parametrize(
    ("template", "attrs"),
    [
        ("{{ value_json.a.b }}", {"value": 21.46}),
        ("{{value_json['a'][\"b\"]|float|round(1)}}", {"value": 21.5}),
        ("{{- value_json['x y'] | is_defined | float(default=0) -}}", {"value": 21.5}),
        ("{{ value_json.get('a').b | int }}", {"value": 21}),
        ("{{ value_json.list[-1] }}", {"value": 2}),
        ("{{ value_json.raw * 0.1 }}", {"value": 21.5}),
        ("{{ (value_json.raw | float / 7 - 1) | round(2) }}", {"value": 29.71}),
        ("{{ value_json.raw / 7 | round(0) + 2 * 3 }}", {"value": 36.7142857143}),
        ("{{ float(value_json['x y'], 0) | round }}", {"value": 22}),
        ("{{ 1 if value_json.raw >= 200 and value_json.ok else 0 }}", {"value": 1}),
        ("{% if value_json.raw is defined %} {{ value_json.raw }} {% endif %}", {"value": 215}),
        ("{% if value_json.ok == false %}1{% else %}2{% endif %}", {"value": 2}),
        ("{{ value_json.bad }}", {"value": None, "value_error": "null"}),
        ("{{ value_json.bad | float(0) }}", {"value": None, "value_error": "null"}),
        ("{{ value_json.ok }}", {"value": None, "value_error": "True"}),
        ("{{ value_json.a }}", {"value": None, "value_error": "not one value"}),
        ("{{ value_json.raw / 0 }}", {"value": None, "value_error": "a division by zero"}),
        ("{{ value_json.gone | default(0) }}", None),
        ("{{ value_json.gone.b | is_defined }}", None),
        ("{{ value_json.gone if value_json.gone is defined }}", None),
    ],
)
def test_templates(feed, template, attrs):
    feed.send(*sensor(val_tpl=template, dev_cla=None))
    assert [update["attrs"] for update in feed.send(STATE, PAYLOAD)] == [attrs] * bool(attrs)


@pytest.mark.parametrize(
    "template",
    [
        "{{ states('sensor.other') }}",
        "{{ value.split(',')[0] }}",
        "{{ value_json.t | multiply(10) }}",
        "{{ value_json.t | round(1, 'floor') }}",
        "{{ value_json.t | default(value_json.u) }}",
        "{{ value_json.t ** 2 }}",
        "{{ value_json.t }}{{ value_json.u }}",
        "{% set t = value_json.t %}{{ t }}",
        "{{ value_json.t",
        "{{" + "(" * 400 + "1" + ")" * 400 + "}}",
    ],
)
def test_a_template_that_cannot_be_read_is_reported(feed, template):
    feed.refuses(*sensor(val_tpl=template), "node/air: its `value_template` .* cannot be read")
    assert feed.having("temperature_error") == {"node/air": "unreadable template"}
    assert followed(feed) == {"node/status"}
    feed.send(*sensor())
    feed.send(STATE, "20")
    assert feed.having("temperature_error") == {}


def test_any_template_is_read_or_refused():
    words = "value value_json . [ ] ( ) | , = == < - + * / 0 1.5 'a' a get round float default"
    words, dice = f"{words} if else and is not defined none é ²".split(), random.Random(1)
    for _ in range(20_000):
        text = " ".join([dice.choice(words[:2]), *dice.choices(words, k=dice.randrange(6))])
        try:
            template = parsed(f"{{{{ {text} }}}}")
        except InputError:
            continue
        with contextlib.suppress(ValueError):
            template("1", dice.choice([{"a": [1]}, [10**400], None, 1e308]))


def test_a_state_that_no_template_fits_is_reported(feed):
    feed.send(*sensor(val_tpl="{{ value_json.t }}"))
    feed.refuses(STATE, {"temp": 20}, "node/air: the payload has nothing for")
    feed.refuses(STATE, "{broken", "has nothing for")
    feed.refuses("node/status", "maybe", "neither that the device is available")


def test_a_whole_device_in_one_configuration(feed):
    feed.send(WHOLE, BOX)
    assert followed(feed) == {"box/state", "box/door", "box/link"}
    feed.send("box/state", {"air": {"t": 20}, "h": 40.26})
    feed.send("box/state", {"h": 41})
    feed.send("box/door", "true")
    feed.send("box/link", {"state": "online"})
    assert feed.having("value") == {"box/t": 20, "box/h": 41, "box/binary_sensor/door": True}
    assert (feed.having("temperature"), feed.having("humidity")) == ({"box/t": 20}, {"box/h": 41})
    assert [*feed.having("online").values()] == [True] * 4
    assert feed.having("reports_on_change") == {"box/binary_sensor/door": True}
    feed.send(WHOLE, BOX | {"cmps": {"t": BOX["cmps"]["t"], "h": {"p": "sensor"}}})
    assert (set(feed.labels), followed(feed)) == (
        {"box/t", "device:box1", "room:Hall"},
        {"box/state", "box/link"},
    )
    feed.send(WHOLE, "")
    feed.restart()
    assert (set(feed.labels), followed(feed)) == ({"room:Hall"}, set())


def test_one_bad_component_does_not_cost_the_others(feed):
    bad = {"p": "sensor", "stat_t": "a/#/b"}
    feed.refuses(WHOLE, BOX | {"cmps": BOX["cmps"] | {"bad": bad}}, "box/bad: `state_topic`")
    assert followed(feed) == {"box/state", "box/door", "box/link"}


def test_a_topic_is_followed_while_any_entity_needs_it(feed):
    feed.send(*sensor())
    feed.send("node/status", "offline", retained=True)
    other, config = sensor("other", stat_t=STATE)
    feed.send(other, config)
    assert feed.attrs["node/other"]["online"] is False
    feed.send(CONFIG, "")
    assert [update["id"] for update in feed.send(STATE, "20")] == ["node/other"]
    feed.send(other, "")
    assert followed(feed) == set()
    assert feed.router.memory.keys_from("home_assistant") == []


def test_a_new_configuration_replaces_the_old(feed):
    feed.send(*sensor())
    feed.send(STATE, "41")
    feed.send(
        *sensor(stat_t="~/new", ent_cat="diagnostic", dev=DEVICE | {"sa": "Hall"}, **{"~": "x"})
    )
    assert followed(feed) == {"x/new", "node/status"}
    assert feed.having("temperature") == feed.having("temperature_error") == {}
    assert {room for _, room in feed.linked("in")} == {"room:Hall"}


def test_an_entity_can_move_to_its_devices_configuration(feed):
    feed.send(*sensor())
    feed.send(CONFIG, {"migrate_discovery": True})
    own = {"p": "sensor", "stat_t": STATE, **HEAT}
    feed.send("homeassistant/device/node/config", {"dev": DEVICE, "cmps": {"air": own}})
    feed.send(CONFIG, "")
    feed.send(STATE, "20")
    assert feed.having("temperature") == {"node/air": 20}


@pytest.mark.parametrize(
    ("mode", "online"),
    [("all", [True, False, False]), ("any", [True, True, True]), (None, [True, False, True])],
)
def test_availability_modes(feed, mode, online):
    topics = [{"topic": "bridge"}, {"topic": "own", "pl_avail": "1", "pl_not_avail": "0"}]
    feed.send(*sensor(avty=topics, avty_mode=mode, avty_t=None))
    words = [("bridge", "online"), ("own", "0"), ("bridge", "online")]
    assert [feed.send(*word)[0]["attrs"] for word in words] == [{"online": each} for each in online]


def test_a_state_topic_with_wildcards_under_another_prefix():
    feed = Feed("home_assistant", topic="ha", edges=[EdgeSetting("in", "site")])
    feed.send("ha/sensor/tag/config", sensor(stat_t="+/+/ble/A1")[1])
    feed.restart()
    feed.send("home/gateway/ble/A1", "20")
    assert feed.having("temperature") == {"tag": 20}
    assert {room for _, room in feed.linked("in")} == {"site"}


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ("20", "not a JSON object"),
        ({"name": "x"}, "no `state_topic`"),
        ({"stat_t": ["a"]}, "`state_topic` is missing, or is not text"),
        ({"stat_t": "a+/b"}, "`state_topic` has the level"),
        ({"stat_t": "a\nb"}, "not a topic that can be followed"),
        ({"stat_t": "$share/g/a"}, "not a topic that can be followed"),
    ],
)
def test_an_odd_configuration_is_refused(feed, payload, cause):
    feed.refuses(CONFIG, payload, cause)
    assert followed(feed) == set()


def test_spoilt_messages_are_taken_or_refused(caplog):
    messages = [sensor(), (WHOLE, BOX), (STATE, "20.5"), ("node/status", "online"), (CONFIG, "")]
    messages += [("box/state", {"air": {"t": 1}, "h": 2}), ("box/link", {"state": "online"})]
    assert_spoilt_are_taken_or_refused("home_assistant", messages, caplog)
