"""Output past lost answers, slow links and the limits of a real broker."""

import itertools
import json
import time
from contextlib import ExitStack

import pytest
from harness import (
    CONFIGS,
    HOST,
    RANGE,
    Broker,
    Site,
    free_port,
    need_websockets,
    reading,
    told,
    wait_for,
)
from proxy import HangUp, Proxy, parts_of
from scripted import PUBACK, PUBLISH, packet

from starclean.daemon import set_aside
from starclean.daemon.set_aside import SetAside

# Its event holds two values, so each update can fit where the event does not.
ORDERED = "rule ordered match (s) then s.a < s.b fix none"
SUBACK = 9


def small(name):
    return {"op": "vertex", "id": name, "attrs": {"a": 2, "b": 1}}


def by_seq(client):
    """Each event once. A repeat must be the same."""
    events = {}
    for event in client.events:
        assert events.setdefault(event["seq"], event) == event
    return [*events.values()]


def is_event(each):
    return each[0] >> 4 == PUBLISH and "/out/" in parts_of(each)[0]


@pytest.fixture
def linked(tmp_path):
    """Makes a site whose daemon reaches Mosquitto through `site.proxy`."""
    with ExitStack() as stack:

        def make(conf="", *, up=None, down=None, **mqtt):
            broker = Broker("mosquitto", tmp_path, f"allow_anonymous true\n{conf}\n")
            stack.enter_context(broker)
            proxy = stack.enter_context(Proxy(broker.port, up=up, down=down))
            site = Site(stack, tmp_path, broker.port)
            site.broker, site.proxy = broker, proxy
            site.configure(mqtt={"port": proxy.port, **mqtt})
            return site

        yield make


def test_lost_answers_are_asked_for_again_and_the_stall_shows(linked):
    subacks = itertools.count()
    site = linked(down=lambda p: p * bool(p[0] >> 4 != SUBACK or next(subacks)), keepalive_s=2)
    site.proxy.drop_pubacks(lambda topic, _: topic == "starclean/status")
    client = site.start(RANGE)
    assert "not confirmed a SUBSCRIBE" in site.log and "a message on starclean/status" in site.log

    site.proxy.drop_pubacks(lambda _, payload: b'"subject":"b"' in payload, times=99)
    client.send([reading(name, 99) for name in "abc"])
    wait_for(lambda: any(status.get("stalled") for status in client.on("status")))
    code, text = site.get("/readyz")
    assert code == 503 and "output is stalled" in text and site.metrics()["output_stalled"] == 1
    assert site.api("status")["stalled"]
    wait_for(lambda: site.metrics()["mqtt_timeouts_total"] >= 3)
    site.proxy.drop_pubacks(times=0)
    site.proxy.cut()
    wait_for(lambda: site.get("/readyz")[0] == 200 and not site.api("status")["outbox"])
    assert told(by_seq(client)) == [(1, "open", "a"), (2, "open", "b"), (3, "open", "c")]
    assert not site.metrics()["output_stalled"]


def test_an_answer_that_waits_behind_other_traffic_is_not_lost(linked):
    noise = packet(0x30, b"\0\x0estarclean/in/a[]")

    def crawl(each):  # it takes longer than a lost answer is waited for
        if each[0] >> 4 == PUBACK and each[2] >= 128:
            for _ in range(14):
                site.proxy.send_down(noise)
                time.sleep(0.2)
        return each

    site = linked(down=crawl, keepalive_s=2)
    client = site.start(RANGE)
    client.send(reading("a", 99))
    wait_for(lambda: client.events and not site.api("status")["outbox"])
    assert site.proxy.connections == 1 and len(client.events) == 1


def test_websockets_lose_nothing_on_a_slow_link(tmp_path):
    need_websockets()
    port = free_port()
    settings = f"allow_anonymous true\nlistener {port} {HOST}\nprotocol websockets\n"
    with ExitStack() as stack:
        broker = Broker("mosquitto", tmp_path, f"{settings}socket_domain ipv4\n")
        stack.enter_context(broker)
        proxy = stack.enter_context(Proxy(port, bytes_a_second=2_000_000, is_raw=True))
        site = Site(stack, tmp_path, broker.port)
        site.configure(mqtt={"port": proxy.port, "transport": "websockets", "keepalive_s": 30})
        client = site.start(RANGE)
        client.send([reading(f"s{number}", 99) for number in range(1500)])
        client.settle()
        assert len(client.events) == 1500 and proxy.connections == 1


def grow(site):
    """Make an event of over 2,400 bytes from updates that fit, between two small ones."""
    site.client.send(small("before"))
    site.client.settle()
    site.client.send({"op": "vertex", "id": "big", "attrs": {"a": "y" * 1200}})
    site.client.send({"op": "vertex", "id": "big", "attrs": {"b": "x" * 1200}})
    site.client.send(small("later"))
    site.client.settle()


@pytest.mark.parametrize(
    ("conf", "mqtt", "connections"),
    [
        ("max_packet_size 2000", {"protocol": "5"}, 1),
        ("message_size_limit 2000", {"protocol": "5"}, 1),
        ("max_packet_size 2000", {}, 6),
        ("message_size_limit 2000", {}, 1),
        ("max_packet_size 2000", {"max_packet_bytes": 2000}, 1),
    ],
)
def test_an_event_that_is_too_large_is_set_aside(linked, conf, mqtt, connections):
    site = linked(conf, **mqtt)
    client = site.start(ORDERED)
    grow(site)
    assert told(by_seq(client)) == [(1, "open", "before"), (2, "open", "big"), (3, "open", "later")]
    stand_in, whole = by_seq(client)[1], site.api("set-aside", name="event-2")
    assert whole["values"] == {"s.a": "y" * 1200, "s.b": "x" * 1200}
    assert stand_in | {"values": whole["values"]} == whole | {"set_aside": "event-2"}
    status = site.api("status")
    assert status["ready"] and status["messages_set_aside"] == 1
    assert "set aside" in status["problems"][0] and site.proxy.connections == connections

    client.send({"op": "vertex", "id": "fits", "attrs": {"a": "y" * 700, "b": "x" * 700}})
    client.settle()
    assert "values" in client.events[-1] and client.events[-1]["subject"] == "fits"


def test_a_limit_below_the_usual_sizes_is_found_and_a_reading_is_kept_over_a_restart(linked):
    site = linked("max_packet_size 400")
    site.configure(clean={"publish": True})
    client = site.start(RANGE)
    client.send({"op": "vertex", "id": "a", "attrs": {"note": "x" * 320}})
    client.send(reading("b", 99))
    client.settle()
    report = client.on("out/set_aside")[0]
    assert report["topic"] == "out/clean/in/test" and told(by_seq(client)) == [(1, "open", "b")]
    site.stop()
    site.start()
    [kept] = site.api("set-aside")["messages"]
    assert (kept["name"], kept["bytes"]) == (report["set_aside"], report["bytes"])
    assert site.api("set-aside", name=kept["name"])["attrs"] == {"note": "x" * 320}
    assert "set aside" in client.on("status")[-1]["problems"][0]
    assert site.get("/api/set-aside?name=../data")[0] == 404


@pytest.mark.parametrize("fault", ["breaks on events", "breaks after so many bytes"])
def test_a_flaky_link_gets_nothing_set_aside(linked, fault):
    carried = {}

    def flaky(each):
        number = site.proxy.connections
        carried[number] = carried.get(number, 0) + len(each)
        if number <= 3 and fault == "breaks on events" and is_event(each):
            raise HangUp
        if number <= 7 and fault == "breaks after so many bytes" and carried[number] > 2000:
            raise HangUp
        return each

    site = linked(up=flaky)
    client = site.start(ORDERED)
    grow(site)
    assert ["values" in event for event in by_seq(client)] == [True] * 3
    assert site.proxy.connections > 3 and site.api("set-aside") == {"messages": []}


def test_an_event_on_a_topic_that_the_broker_calls_invalid_is_set_aside(linked):
    def refuse(each):
        if is_event(each) and "violations" in parts_of(each)[0]:
            site.proxy.send_down(packet(PUBACK << 4, parts_of(each)[1] + b"\x90"))
            return b""
        return each

    site = linked(up=refuse, protocol="5")
    client = site.start(RANGE)
    client.send(reading("a", 99))
    assert wait_for(lambda: client.on("out/set_aside")) == [{"seq": 1, "set_aside": "event-1"}]
    assert site.api("set-aside", name="event-1")["subject"] == "a"


def test_a_refused_topic_is_a_stall_and_a_refused_status_a_problem(linked, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text(
        "topic readwrite starclean/#\nuser daemon\ntopic read starclean/#\n"
        "topic write starclean/out/rejected\n"
    )
    site = linked(f"acl_file {acl}", protocol="5", username="daemon")
    client = site.start(RANGE)
    status = site.api("status")
    assert status["problems"] == [
        "the broker refuses the status on starclean/status: not authorized"
    ]
    assert status["ready"] and site.metrics()["mqtt_refusals"] == 1
    client.send(reading("a", 99))
    wait_for(lambda: "refuses starclean/out/violations/in_range" in site.get("/readyz")[1])
    assert "is not delivering events" in site.command("status").stdout

    acl.write_text("topic readwrite starclean/#\nuser daemon\ntopic readwrite starclean/#\n")
    site.broker.reload()
    wait_for(lambda: not site.api("status")["problems"])
    client.settle()
    assert told(client.events) == [(1, "open", "a")] and "set_aside" not in client.events[0]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("conf", "warning"), [("retain_available false", "no retained"), ("max_qos 0", "only QoS 0")]
)
def test_it_does_without_what_the_broker_lacks(linked, conf, warning, protocol):
    site = linked(conf, protocol=protocol)
    client = site.start(RANGE)
    client.send([reading(name, 99) for name in "ab"], qos=0)
    wait_for(lambda: len(client.events) == 2 and not site.api("status")["outbox"])
    status = site.api("status")
    assert status["ready"] and warning in status["warnings"][0] and warning in site.log
    assert client.statuses[-1] == "online"


def test_hang_ups_of_a_link_cost_no_feature(linked):
    def flaky(each):
        if site.proxy.connections in (1, 3):  # those whose will asks for everything
            raise HangUp
        return each

    site = linked(up=flaky)
    site.start(RANGE)
    assert site.api("status")["warnings"] == []
    late = site.connect()
    assert wait_for(lambda: late.statuses) == ["online"]


@pytest.mark.parametrize("mqtt", [{"max_in_flight": 100}, {}])
def test_a_limit_on_messages_in_flight_is_set_or_learned(linked, mqtt):
    in_flight = {}

    def count(each):
        ids = in_flight.setdefault(site.proxy.connections, set())
        if each[0] >> 4 == PUBLISH:
            ids.add(parts_of(each)[1])
        if len(ids) > 100:
            raise HangUp
        return each

    def confirm(each):
        if each[0] >> 4 == PUBACK:
            if not mqtt and each[2] >= 128 and site.proxy.connections < 4:
                return b""  # it is too slow for any but a small window
            in_flight[site.proxy.connections].discard(each[2:4])
        return each

    site = linked(up=count, down=confirm, **mqtt)
    client = site.start(RANGE)
    client.send([reading(f"s{number}", 99) for number in range(500)])
    client.settle()
    assert len(by_seq(client)) == 500 and (site.proxy.connections == 1) == bool(mqtt)


def test_the_shipped_acl_lets_a_silent_limit_be_found(linked, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite starclean/#\n" + (CONFIGS / "starclean.acl").read_text())
    site = linked(f"acl_file {acl}\nmessage_size_limit 2000", username="starclean")
    client = site.start(ORDERED)
    grow(site)
    assert [event.get("set_aside") for event in client.events] == [None, "event-2", None]


def test_what_is_set_aside_is_bounded_and_readings_push_out_no_event(tmp_path, monkeypatch):
    monkeypatch.setattr(set_aside, "_MOST_FILES", 3)
    folder = SetAside(tmp_path)
    assert folder.keep("event-1", b"{}") and not folder.keep("event-1", b"{}")
    for number in range(5):
        folder.keep(f"message-{number:016x}", json.dumps(number).encode())
    assert len(folder.listing()) == 4 and folder.read("event-1") == b"{}"
    assert folder.read(f"message-{4:016x}") == b"4"
