"""Home Assistant's MQTT discovery, as a subscriber of a real broker sees it."""

import json
import re
from contextlib import ExitStack

import pytest
from harness import CONFIGS, RANGE, Broker, Client, Site, only_mosquitto, reading, vertex, wait_for

from starclean.daemon.home_assistant.topics import Entity, Home, is_announcement, object_id

# Home Assistant ignores any other topic.
CONFIG = re.compile(r"\w+/(binary_sensor|sensor)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")
ODD = "Küche/+#/{{ 1 / 0 }}\n" + "é" * 1500
RULES = (
    """rule in_range match (s) then s.value < 50 fix s.value = 49 message "It reads {s.value}." """
)


def held(client):
    last = {topic: payload for topic, payload in client.received[:] if is_announcement(topic)}
    return {t: json.loads(payload) for t, payload in last.items() if payload and "/probe/" not in t}


def shown(client):
    """The state and the attributes of each entity, by the names of its device and of itself."""
    messages, found = held(client), {}
    for topic, config in messages.items():
        if topic.endswith("/config") and config["state_topic"] in messages:
            assert CONFIG.fullmatch(topic)
            found[config["device"]["name"][:9], config["name"]] = messages[config["state_topic"]]
    return found


def state(client, device, name="Problem"):
    return shown(client).get((device, name), {}).get("state")


def retained(port):
    client = Client(port)
    client.subscribe("homeassistant/#", "ha/#", "end")
    client.publish("end", "end")
    wait_for(lambda: ("end", b"end") in client.received)
    client.close()
    return held(client)


def test_any_ids_give_distinct_and_lasting_topics():
    names = [("a b",), ("a_b",), ("A b",), ("a", "b"), ("",), ("温度",), (ODD,), (ODD + "x",)]
    home = Home.of("homeassistant", "plant/ü")
    topics = {home.topic(Entity("sensor", object_id(*each)), "config") for each in names}
    assert len(topics) == len(names)
    assert all(CONFIG.fullmatch(topic) and is_announcement(topic) for topic in topics)
    assert object_id("Hall/s7") == "hall_s7_fbc2944a5a9505af"
    assert not is_announcement("homeassistant/sensor/starclean_box/load/config")


@only_mosquitto
def test_the_life_of_entities(site, broker):
    def configure(**settings):
        site.configure(home_assistant=settings)
        sources = '[[sources]]\nformat = "home_assistant"\n[[sources]]\ntopic = "ha/#"\nid = "x"\n'
        site.config.write_text(site.config.read_text() + sources)

    configure(discovery=True, clean_values=True, max_devices=4)
    site.connect().subscribe("homeassistant/#", "ha/#")
    client = site.start(RULES)
    client.send([vertex("s1", value=88, unit="°C"), reading(ODD, 60), reading("sound", 20)])
    for value in 70, 21:
        client.send(reading("spike", value))
    wait_for(lambda: state(client, "spike") == "OFF" and len(shown(client)) == 10)
    assert shown(client)["s1", "Problem"].items() >= {
        "state": "ON", "rules": ["in_range"], "messages": ["It reads 88."], "muted": False,
    }.items()  # fmt: skip
    assert shown(client)["s1", "Clean value"] == {"state": 49, "quality": "fixed"}
    assert (state(client, "starclean"), state(client, "starclean", "Alarms")) == ("ON", 2)
    configs = [config for topic, config in held(client).items() if topic.endswith("/config")]
    assert {config["value_template"] for config in configs} == {"{{ value_json.state }}"}
    assert {config["availability"][0]["topic"] for config in configs} == {"starclean/status"}
    assert [c["device"]["name"] for c in configs if c.get("unit_of_measurement") == "°C"] == ["s1"]

    assert site.command("mute", "s1", "--for", "1h").returncode == 0
    client.send([reading(f"f{n}", 99) for n in range(1000)])
    wait_for(lambda: shown(client)["starclean", "Problem"]["devices_without_entity"] == 999)
    wait_for(lambda: shown(client)["s1", "Problem"]["muted"] and len(shown(client)) == 12)
    assert "999 devices with violations have no entity" in site.api("status")["problems"][0]
    client.send([{"op": "delete_vertex", "id": f"f{n}"} for n in range(1000)])
    # This is what Home Assistant does when a person deletes the device.
    client.publish(f"homeassistant/binary_sensor/starclean/{object_id('spike')}/config", "", True)
    wait_for(lambda: len(held(client)) == 16)
    assert site.api("status")["problems"] == []

    site.kill()
    client.send({"op": "delete_vertex", "id": ODD})
    client.send(reading("s1", 20))
    configure(prefix="ha", clean_values=False)
    site.start()
    wait_for(lambda: state(client, "s1") == "OFF" and len(held(client)) == 10)
    assert [topic[:3] for topic in retained(broker.port)] == ["ha/"] * 10
    site.stop()
    configure(discovery=False)
    site.start()
    site.wait_for_log("removed the entities")
    assert retained(broker.port) == {}
    client.settle()
    exported = site.command("export").stdout.splitlines()
    assert {json.loads(line)["id"] for line in exported} == {"s1", "sound", "spike"}
    assert not client.rejections and "no source takes" not in site.log
    site.stop()


@pytest.mark.parametrize("broker", ["embedded"], indirect=True)
def test_a_broker_that_retains_nothing(site):
    site.configure(home_assistant={"discovery": True}, mqtt={"retain": False, "max_qos": 0})
    client = site.start(RANGE)
    client.send(reading("s1", 99))
    client.subscribe("homeassistant/#")
    client.publish("homeassistant/status", "online")
    wait_for(lambda: state(client, "s1") == "ON")
    client.received.clear()
    client.publish("homeassistant/status", "online")
    wait_for(lambda: len(shown(client)) == 5 and "online" in client.statuses)

    site.kill()  # only the store knows now what there is to remove
    site.configure(home_assistant={"discovery": False})
    site.start()
    wait_for(lambda: not held(client))


def test_a_refusal_is_reported_and_holds_up_no_event(tmp_path):
    shipped = "topic readwrite #\n" + (CONFIGS / "starclean.acl").read_text()
    (acl := tmp_path / "acl").write_text(shipped.replace("readwrite homeassistant/+", "read x/+"))
    settings, running = f"allow_anonymous true\nacl_file {acl}\n", []
    with ExitStack() as stack:
        for protocol in "3.1.1", "5":  # side by side, since each waits for an echo in vain
            (folder := tmp_path / protocol).mkdir()
            broker = stack.enter_context(Broker("mosquitto", folder, settings))
            site = Site(stack, folder, broker.port)
            mqtt = {"username": "starclean", "protocol": protocol}
            site.configure(home_assistant={"discovery": True}, mqtt=mqtt)
            site.connect().subscribe("homeassistant/#")
            site.start(RANGE).send(reading("s1", 99))
            running.append((site, broker))
        for site, _ in running:
            wait_for(lambda site=site: site.client.events)
            site.wait_for_log("read and write homeassistant/+/starclean/#")
            status = site.api("status")
            assert status["ready"] and "does not pass on homeassistant/" in status["problems"][0]
        acl.write_text(shipped)
        for site, broker in running:
            broker.reload()
            wait_for(lambda site=site: state(site.client, "s1") == "ON")
            wait_for(lambda site=site: not site.api("status")["problems"])
            assert site.client.statuses == ["online"]
