"""Sources and the clean stream: by themselves, and from a broker to an event."""

import json
import random

import msgspec
import pytest
from harness import RANGE, only_mosquitto, reading, starclean, told, wait_for

from starclean.daemon.config import read_config
from starclean.daemon.sources.router import Router
from starclean.daemon.sources.settings import Source
from starclean.daemon.sources.topics import Pattern, fewest_filters
from starclean.storage.errors import InputError
from starclean.storage.messages.updates import decode_all

PLANT = """
[[sources]]
topic = "plant/{room}/{sensor}/temp"
id = "{sensor}"
label = "Sensor"
edges = [{label = "in", to = "{room}", to_label = "Room"}]
"""
PEERS = "rule alike match (x)-[:in]->(r)<-[:in]-(y) then mostly abs(x.value - y.value) <= 3"


def updates(payload, topic="t", **settings):
    router = Router([msgspec.convert({"topic": "#", **settings}, Source)])
    messages = router.read(
        topic, payload if isinstance(payload, bytes) else payload.encode()
    ).messages
    assert not decode_all(messages)[1]
    return [update for message in messages for update in json.loads(message)]


def attrs(payload, **settings):
    return repr(updates(payload, **settings)[0]["attrs"])


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ("21.5", {"value": 21.5}),
        (" -7\r\n\0", {"value": -7}),
        ("\ufeff+3", {"value": 3}),
        ("ON", {"value": "ON"}),
        ("007", {"value": "007"}),
        ("True", {"value": True}),
        ("nan", {"value": None}),
        ("1e999", {"value": None}),
        ("9" * 30, {"value": "9" * 30}),
        (
            '{"a": {"b": 1, "c": [2, {"d": null}]}, "id": 3}',
            {"a_b": 1, "a_c_0": 2, "a_c_1_d": None, "id_": 3},
        ),
        ('{"a": nan, "b": "nan"}\0', {"a": None, "b": "nan"}),
        (msgspec.msgpack.encode({"a": {"b": 1.5}, 7: b"\1"}), {"a_b": 1.5, "7": "01"}),
        (msgspec.msgpack.encode(21.5), {"value": 21.5}),
        (msgspec.msgpack.encode(200), {"value": 200}),
    ],
)
def test_payloads(payload, expected):
    assert attrs(payload) == repr(expected)


def test_fields_are_picked_renamed_typed_and_scaled():
    settings = {
        "pick": ["env.t", "on", "code", "level", "bad"],
        "rename": {"env.t": "temperature"},
        "types": {"on": "boolean", "code": "text", "level": "number", "floor": "number"},
        "scale": {"temperature": 0.1, "bad": 2},
        "offset": {"level": -1},
        "attrs": {"floor": "{f}", "kind": "air"},
    }
    payload = (
        '{"env": {"t": 217}, "on": "OFF", "code": 7, "level": "08,5", "bad": "err", "f": "02"}'
    )
    assert attrs(payload, **settings) == repr(
        {"temperature": 21.7, "on": False, "code": "7", "level": 7.5, "bad": "err"}
        | {"floor": 2, "kind": "air"}
    )


def test_each_setting_takes_either_name():
    settings = {"rename": {"t": "temp"}, "types": {"t": "number"}, "scale": {"temp": 0.1}}
    assert attrs('{"t": "215"}', **settings, offset={"t": 1}) == repr({"temp": 22.5})


def test_a_bare_text_keeps_its_spelling():
    assert attrs("1.10\n", rename={"value": "fw"}, types={"fw": "text"}) == repr({"fw": "1.10"})
    assert attrs(msgspec.msgpack.encode(1.5), types={"value": "text"}) == repr({"value": "1.5"})


def test_pick_takes_new_names_and_objects():
    payload = '{"t": 1, "env": {"a": {"b": 2}}, "env_x": 3, "battery_low": true}'
    found = attrs(payload, pick=["temp", "env", "battery"], rename={"t": "temp"})
    assert found == repr({"temp": 1, "env_a_b": 2})


def test_try_source_names_the_settings_that_match_nothing(tmp_path):
    (config := tmp_path / "c.toml").write_text(
        'rules = ["r"]\n[[sources]]\ntopic = "t"\npick = ["env", "hum"]\ntime = "at"\n'
        'rename = {"env.t" = "temp"}\nscale = {temp = 2, tmep = 2}'
    )
    result = starclean("try-source", "t", '{"env": {"t": 1}}', "--config", config)
    assert result.stderr.splitlines()[1:] == [
        f"source 1: `{name}` in `{setting}` matches no field"
        for name, setting in (("hum", "pick"), ("tmep", "scale"), ("at", "time"))
    ]


@pytest.mark.parametrize(
    ("time", "settings"),
    [
        (1_766_286_000_000, {}),
        ("1766286000", {"time_unit": "s"}),
        ("2025-12-21T04:00:00+01:00", {"zone": "UTC"}),
        ("2025-12-21 04:00", {"zone": "Europe/Berlin"}),
        ("20.12.2025 22:00", {"zone": "-05:00", "time_format": "%d.%m.%Y %H:%M"}),
    ],
)
def test_times(time, settings):
    [update] = updates(json.dumps({"at": {"t": time}, "v": 1}), time="at.t", **settings)
    assert (update["ts"], update["attrs"]) == (1_766_286_000, {"v": 1})


@pytest.mark.parametrize(
    ("payload", "settings", "cause"),
    [
        ('{"a": 1', {}, "not JSON"),
        (b"\xc1\xff", {}, "neither UTF-8"),
        ('{"a_b": 1, "a": {"b": 2}}', {}, "both called `a_b`"),
        ("[" * 100_000, {}, "nested"),
        ('{"a":' * 40 + "1" + "}" * 40, {}, "nested more than 32"),
        ('{"dev": 1}', {"id": "{device}"}, "it has dev"),
        ('{"t": "2026-01-01 10:00"}', {"time": "t"}, "give one with `zone`"),
        ('{"t": 1766286000000}', {"time": "t", "time_unit": "s"}, "outside the years"),
    ],
)
def test_a_rejection_names_its_cause(payload, settings, cause):
    with pytest.raises(InputError, match=cause):
        updates(payload, **settings)


def test_damaged_payloads_give_only_clean_errors(caplog):
    r, content = (
        random.Random(1),
        {"a": [1.5, {"b": "é\ud7ff"}], "t": "2026-01-01T00:00:00Z", "n": "1"},
    )
    router = Router([Source(topic="#", id="{n}", time="t", scale={"a_0": 1e300, "n": 2})])
    for _ in range(4000):
        payload = bytearray(r.choice([msgspec.json, msgspec.msgpack]).encode(content))
        for _ in range(r.randint(1, 3)):
            at = r.randrange(len(payload))
            payload[at : at + r.randrange(3)] = r.choice(
                [r.randbytes(1), b"\\ud800", b"9e99", b"{"]
            )
        try:
            decode_all([*router.read("t", bytes(payload)).messages])
        except InputError as error:
            str(error).encode(errors="replace")
    assert not caplog.records


def test_patterns_and_their_filters():
    pattern = Pattern("a.b/dev-{n}/+/{rest...}")
    assert pattern.filter == "a.b/+/+/#"
    assert pattern.captures("a.b/dev-7//x/y") == {"n": "7", "rest": "x/y"}
    assert not any(map(pattern.captures, ["aXb/dev-7/c/d", "a.b/dev-/c/d", "a.b/dev-7/c"]))
    assert Pattern("a/#").captures("a") == {} and Pattern("a/#").captures("ab") is None
    filters = ["a/b", "a/+", "a/+", "+/c", "d", "d/#", "$SYS/x"]
    assert fewest_filters(filters) == ["a/+", "+/c", "d/#", "$SYS/x"]
    assert fewest_filters([*filters, "#"]) == ["$SYS/x", "#"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('topic = "a/#/b"', ":5: `sources.topic` can have # only"),
        ('topic = "a/{x}/{x}"', "captures one name twice"),
        ('id = "x"', ":4: `sources.topic` is needed"),
        (
            'topic = "a"\nlable = "x"',
            ":6: `sources.lable` is no setting; did you mean `sources.label`",
        ),
        ('format = "zigbee"', ":5: `sources.format` must be one of plain, zigbee2mqtt"),
        ('topic = "a"\nzone = "Berlin"', ":6: `sources.zone` must be a zone"),
        ('topic = "a"\nvalue = "{q}"', "does not capture"),
        ('topic = "a"\nedges = [{label = "in"}]', "missing required field `to`"),
    ],
)
def test_a_bad_source_names_its_line(tmp_path, text, message):
    (path := tmp_path / "c.toml").write_text(
        f'rules = ["r"]\n[[sources]]\ntopic = "t"\n[[sources]]\n{text}'
    )
    with pytest.raises(InputError) as raised:
        read_config(path)
    assert message in str(raised.value)


def test_try_source(tmp_path):
    (config := tmp_path / "c.toml").write_text(f'rules = ["r"]\n{PLANT}')
    result = starclean("try-source", "plant/lab/s1/temp", "-5", "other", "1", "--config", config)
    assert [*map(json.loads, result.stdout.splitlines())] == [
        {"op": "vertex", "id": "s1", "label": "Sensor", "attrs": {"value": -5}},
        {"op": "vertex", "id": "lab", "label": "Room"},
        {"op": "move_edge", "src": "s1", "label": "in", "dst": "lab"},
    ]
    assert result.returncode == 2 and "takes other; they take plant/+/+/temp" in result.stderr


@only_mosquitto
def test_a_device_that_moves_and_the_clean_stream(site):
    site.configure(clean={"publish": True})
    base = site.config.read_text()
    site.config.write_text(f'{base}{PLANT}[[sources]]\ntopic = "#"\ntime = "t"\n')
    client = site.start(f"{PEERS} {RANGE}")
    for sensor, value in ("a", 20), ("b", 21), ("c", 40), ("c", 20.5), ("c", 41):
        client.publish(f"plant/lab/{sensor}/temp", value)
    client.publish("plant/sauna/c/temp", 60)
    client.publish(
        "series",
        json.dumps([{"t": 1.7e9 + t, "value": value} for t, value in ((2, 99), (3, 1), (1, 2))]),
    )
    client.publish("series", '[{"t": 4000, "value": 99}, {"t": "never"}]')
    client.send([])
    client.send([reading("native", 1), reading("other", None)], "in/x")
    client.settle()
    clean = [
        (t.removeprefix("starclean/out/clean/"), json.loads(p))
        for t, p in client.received
        if "/clean/" in t
    ]
    assert [(topic, each["attrs"]["value"], each["quality"]) for topic, each in clean] == [
        ("plant/lab/a/temp", 20, "good"),
        ("plant/lab/b/temp", 21, "good"),
        ("plant/lab/c/temp", 21, "fixed"),
        ("plant/lab/c/temp", 20.5, "good"),
        ("plant/lab/c/temp", 21, "fixed"),
        ("plant/sauna/c/temp", 60, "suspect"),
        ("series", 99, "suspect"),
        ("series", 1, "good"),
        ("series", 2, "late"),
        ("in/x", 1, "good"),
        ("in/x", None, "suspect"),
    ]
    assert (clean[2][1]["reported"], clean[2][1]["violations"]) == ({"value": 40}, ["alike"])
    assert [key["rule"] for key in site.api("state")["events"]] == ["in_range"]
    assert [report["topic"] for report in client.rejections] == ["series"]
    client.settle()
    assert len(site.api("explain", vertex="c")["edges"]) == 1
    assert site.get("/api/explain?vertex=starclean/status")[0] == 404
    wait_for(lambda: site.metrics()["messages_received_total"] == 12)

    site.stop()
    site.config.write_text(base)
    site.start()
    client.publish("plant/lab/z/temp", 99)
    client.settle()
    assert "z" not in [subject for _, _, subject in told(client.events)]


@only_mosquitto
def test_a_retained_message_is_read_again_under_mended_settings(site):
    base, client = site.config.read_text(), site.connect()
    client.publish("probe", "990", retain=True)
    for scale, events in (0.01, 0), (0.1, 1):
        site.config.write_text(f'{base}[[sources]]\ntopic = "probe"\nscale = {{value = {scale}}}')
        site.start(f"{RANGE} rule typo match (s) then s.vlaue < 5")
        client.settle()
        assert len(client.events) == events
        if events:
            site.wait_for_log("no attribute `vlaue` (used by typo); did you mean `value`?")
            assert "`vlaue`" in site.command("status").stdout
        site.stop()
