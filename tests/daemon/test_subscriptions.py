"""What the daemon subscribes to, what a broker refuses of that, and what no source takes."""

import asyncio
from contextlib import ExitStack, asynccontextmanager

import pytest
from harness import HOST, RANGE, Client, Site, only_mosquitto, reading, told
from proxy import HangUp, Proxy, body_of, parts_of
from scripted import PUBLISH, SUBSCRIBE

from starclean.daemon.config import Mqtt, read_config
from starclean.daemon.health import Health
from starclean.daemon.monitoring.metrics import Metrics
from starclean.daemon.mqtt.inbox import Inbox, acknowledge
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.session import Session
from starclean.daemon.sources.topics import Pattern, fewest_filters
from starclean.daemon.worker import Worker
from starclean.storage.disk.store import Store
from starclean.storage.errors import InputError

SUBACK = 9


def add_sources(site, *topics):
    tables = "".join(f'[[sources]]\ntopic = "{topic}"\nid = "{{id}}"\n' for topic in topics)
    site.config.write_text(site.config.read_text() + tables)


def filters_of(subscribe):
    rest, names = body_of(subscribe)[2:], []
    while rest:
        end = 2 + int.from_bytes(rest[:2])
        names.append(rest[2:end].decode())
        rest = rest[end + 1 :]
    return names


class Grants:
    """Puts other codes into SUBACKs, since Mosquitto grants even what its ACL forbids."""

    def __init__(self, codes):
        self.codes, self.asked, self._by_id = codes, [], {}

    def up(self, packet):
        if packet[0] >> 4 == SUBSCRIBE:
            names = self._by_id[body_of(packet)[:2]] = filters_of(packet)
            self.asked += names
            if len(names) > 8 or any(self.codes.get(name) is HangUp for name in names):
                raise HangUp
        return packet

    def down(self, packet):
        if packet[0] >> 4 != SUBACK:
            return packet
        return packet[:4] + bytes(self.codes.get(name, 1) for name in self._by_id[packet[2:4]])


def test_shared_filters_match_plain_topics_and_cover_only_their_own_group():
    for share in ("$share/g/", "$queue/"):
        pattern = Pattern(share + "plant/{id}")
        assert (pattern.filter, pattern.captures("plant/a")) == (share + "plant/+", {"id": "a"})
    for text in ("$share", "$share/g", "$share/g/", "$share/+/a", "$share/{g}/a", "$queue/"):
        with pytest.raises(InputError, match="needs a group"):
            Pattern(text)
    filters = ["$share/g/#", "$share/g/a/b", "$share/h/a/b", "a/c", "$share/h/a/c"]
    assert fewest_filters(filters) == ["$share/g/#", "$share/h/a/b", "a/c"]


@only_mosquitto
def test_shared_sources_work_qos_0_outlasts_a_restart_and_strays_are_counted(site):
    add_sources(site, "$share/g/plant/{id}", "$queue/yard/{id}", "starclean/{id}/temp_{unit}")
    client = site.start(RANGE)
    client.publish("plant/a", "99")
    client.publish("yard/b", "99")
    for _ in range(3):
        client.publish("starclean/c/humidity", "99")
    client.settle()  # its report is on a topic that the last filter takes
    client.settle()
    assert told(client.events) == [(1, "open", "a"), (2, "open", "b")]
    assert site.metrics()["messages_unmatched_total"] == 3
    assert "3 that no source takes" in site.command("status").stdout
    assert "no source takes a message on starclean/c/humidity" in site.log

    site.stop()
    client.send(reading("away", 99), qos=0)
    client.send([]).wait_for_publish()
    site.start()
    client.settle()
    assert told(client.events[2:]) == [(3, "open", "away")]


@only_mosquitto
@pytest.mark.parametrize("refusal", [0x80, HangUp])
def test_a_refused_filter_is_reported_and_those_that_it_covers_work(broker, tmp_path, refusal):
    grants = Grants({"#": refusal, "plant/+": 0})
    with ExitStack() as stack:
        proxy = stack.enter_context(Proxy(broker.port, up=grants.up, down=grants.down))
        site = Site(stack, tmp_path, broker.port)
        site.configure(mqtt={"port": proxy.port})
        add_sources(site, "plant/{id}", *(f"hall{n}/{{id}}" for n in range(9)), "{id...}")
        client = site.start(RANGE)
        client.publish("plant/a", "99")
        client.send(reading("b", 99))
        client.settle()
        assert {event["subject"] for event in client.events} == {"a", "b"}
        status = site.api("status")
        [problem] = status["problems"]
        assert status["ready"] and "refuses a subscription to # (" in problem
        assert "only QoS 0 for plant/+," in status["warnings"][0]
        assert site.metrics()["mqtt_refusals"] == 1
        assert any(each.get("problems") == [problem] for each in client.on("status"))


@asynccontextmanager
async def staying_up(session):
    task = asyncio.create_task(session.stay_up())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@only_mosquitto
def test_followed_filters_and_commands(broker, tmp_path):
    grants, published = Grants({"state/13": 0x80}), []
    (tmp_path / "site.rules").write_text(RANGE)
    (tmp_path / "starclean.toml").write_text('rules = ["site.rules"]')
    config, many = read_config(tmp_path / "starclean.toml"), {f"state/{n}" for n in range(2000)}

    def up(packet):
        if packet[0] >> 4 == PUBLISH and not parts_of(packet)[0].startswith("starclean/"):
            published.append((packet[0], *parts_of(packet)))
        return grants.up(packet)

    async def main():
        settings, inbox = Mqtt(HOST, proxy.port), Inbox()
        health = Health(settings, Metrics())
        session = Session(settings, config.all_filters, worker, inbox, health)

        async def heard(*topics):
            for topic in (*topics, "starclean/in/end"):
                client.publish(topic, "1")
            messages = []
            await until(
                lambda: (
                    messages.extend(inbox.take())
                    or any(message.topic == "starclean/in/end" for message in messages)
                )
            )
            acknowledge(messages)
            return [message.topic for message in messages[:-1]]

        def has_settled(count):
            session.beat()
            return len(session._subscriptions._granted) == count

        session.follow({*many, "starclean/in/covered", "not/#/valid"})
        session.send_command("node/offline", b"lost")
        async with staying_up(session):
            await until(lambda: has_settled(2001))
            assert await heard("state/0", "state/1999", "other") == ["state/0", "state/1999"]
            assert "starclean/in/covered" not in grants.asked and proxy.connections == 1
            [problem] = health.broker_problems
            assert "state/13 (" in problem and "not/#/valid (invalid filter)" in problem

            session.send_command("node/+", b"lost")
            session.send_command("node/cmd", b"rebirth")
            session.follow(["state/1", "new"])
            await until(lambda: has_settled(4))
            assert await heard("state/0", "state/1", "new") == ["state/1", "new"]
            assert not health.broker_problems

            grants.asked.clear()
            proxy.cut()
            await until(lambda: {"state/1", "new"} <= {*grants.asked})
            assert len(grants.asked) == 4

    with ExitStack() as stack:
        proxy = stack.enter_context(Proxy(broker.port, up=up, down=grants.down))
        worker = Worker(stack.enter_context(Store(tmp_path / "data")), Rulebook.read(config))
        client = Client(broker.port)
        stack.callback(client.close)
        asyncio.run(main())
    assert published == [(0x30, "node/cmd", b"", b"rebirth")]
