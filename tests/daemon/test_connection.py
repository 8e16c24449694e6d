"""The link against a scripted broker: first alone, then in the daemon."""

import asyncio
import json
from contextlib import ExitStack

import aiomqtt
import pytest
from harness import HOST, Site, commits_held_up, reading, wait_for
from scripted import (
    MALFORMED,
    PUBACK,
    PUBCOMP,
    PUBLISH,
    PUBREC,
    PUBREL,
    ScriptedBroker,
    packet,
    puback,
    publish,
)

from starclean.daemon.config import Mqtt
from starclean.daemon.mqtt.connection import MOST_IN_FLIGHT, Connection
from starclean.daemon.mqtt.credentials import Credentials
from starclean.daemon.mqtt.inbox import MOST_BYTES, MOST_MESSAGES, Inbox, acknowledge
from starclean.daemon.session import first_error
from starclean.storage.disk.store import Outgoing


@pytest.fixture
def script():
    with ScriptedBroker() as broker:
        yield broker


def until_lost(script, body, first=b"", keepalive_s=30, **options):
    """Run `body(link, inbox, delivered)` on a link, and return why that ended."""

    async def main():
        inbox, delivered = Inbox(), []
        settings = Mqtt(HOST, script.port, keepalive_s=keepalive_s)
        connection = Connection(settings, inbox, delivered.append, Credentials(None, None), 1 << 20)
        accepting = asyncio.create_task(asyncio.to_thread(script.accept, first, **options))
        try:
            async with asyncio.timeout(60), connection.connected():
                await accepting
                await body(connection, inbox, delivered)
                await asyncio.Future()
        except* aiomqtt.MqttError as errors:
            reason = str(first_error(errors))
        await accepting
        return reason

    return asyncio.run(main())


async def until(condition):
    await asyncio.to_thread(wait_for, condition)


@pytest.mark.parametrize("with_connack", [False, True])
@pytest.mark.parametrize("bad", [b"\x30\x00", b"\xf0\x00", b"\x90\x00", b"\xd0\x01x"])
def test_a_malformed_packet_ends_the_connection(script, bad, with_connack, caplog):
    async def body(*_):
        script.send(bad)

    assert "malformed" in until_lost(script, body, bad if with_connack else b"")
    assert script.rest() == b""  # no DISCONNECT, so the broker sends the will
    assert not caplog.records


def test_a_refusal_gives_its_reason(script):
    assert "Not authorized" in until_lost(script, None, answer=b"\x20\x02\x00\x05")


def test_a_silent_broker_is_pinged_and_then_given_up(script):
    assert "lost" in until_lost(script, lambda *_: asyncio.sleep(0), keepalive_s=1)
    assert script.rest() == b"\xc0\x00"


@pytest.mark.parametrize(("count", "size"), [(3 * MOST_MESSAGES, 1), (150, MOST_BYTES // 200)])
def test_a_full_inbox_holds_the_broker_back_and_loses_nothing(script, count, size):
    payloads = [number.to_bytes(2) * size for number in range(1, count + 1)]

    async def body(connection, inbox, _):
        stream = b"".join(publish(payload, int.from_bytes(payload[:2])) for payload in payloads)
        sending, taken = asyncio.create_task(asyncio.to_thread(script.send, stream)), []

        def is_filled():
            return not inbox.room or len(taken) + len(inbox) == count

        while len(taken) < count:
            await until(is_filled)
            connection.catch_up()
            assert len(inbox) <= MOST_MESSAGES and len(inbox) * 2 * size < 1.1 * MOST_BYTES
            while batch := inbox.take():
                acknowledge(batch)
                taken += [message.payload for message in batch]
        await sending
        assert taken == payloads
        receipts = await asyncio.to_thread(lambda: [script.next() for _ in payloads])
        assert receipts == [(PUBACK, number, b"") for number in range(1, count + 1)]
        await asyncio.to_thread(script.hang_up)

    assert "lost" in until_lost(script, body)


def test_qos_2_is_answered_only_when_acknowledged(script):
    async def body(connection, inbox, _):
        await until(lambda: len(inbox) == 2)
        connection.publish([(1, Outgoing("out", b"before"))])
        acknowledge(inbox.take())
        assert [script.next().kind, script.next()] == [PUBLISH, (PUBREC, 9, b"")]
        script.send(packet(PUBREL << 4 | 2, b"\0\x09"))
        assert await asyncio.to_thread(script.next) == (PUBCOMP, 9, b"")
        await asyncio.to_thread(script.hang_up)

    assert "lost" in until_lost(script, body, publish(b"a", qos=0) + publish(b"b", 9, qos=2))


def test_events_in_flight_are_bounded_and_share_no_packet_id(script):
    first = 65_000  # so that the ids wrap
    numbers = range(first, first + MOST_IN_FLIGHT)

    async def body(connection, _, delivered):
        assert await connection.room() == MOST_IN_FLIGHT
        # More than the socket takes at once, with a packet of paho's queued behind it.
        connection.publish([(number, Outgoing("out", b"%400d" % number)) for number in numbers])
        status = asyncio.create_task(connection.set_status(b"0"))
        room = asyncio.create_task(connection.room())
        sent = await asyncio.to_thread(lambda: [script.next() for _ in range(len(numbers) + 1)])
        assert [int(each.payload) for each in sent] == [*numbers, 0]
        assert len({each.packet_id for each in sent} - {0}) == len(sent)

        script.send(b"".join(puback(sent[place].packet_id) for place in (1, 2, 4, -1)))
        await status
        assert not delivered and not room.done()
        script.send(puback(sent[0].packet_id))
        assert await room == 3 and delivered == [first + 2]
        await asyncio.to_thread(script.hang_up)

    assert "lost" in until_lost(script, body)


def test_the_daemon_answers_on_the_right_link_and_repeats_what_is_unconfirmed(script, tmp_path):
    def update(sensor, packet_id):
        return publish(json.dumps(reading(sensor, 99)).encode(), packet_id)

    with ExitStack() as stack:
        site = Site(stack, tmp_path, script.port)
        site.launch("rule in_range match (s) then s.value < 50")
        script.accept()
        script.welcome()
        with commits_held_up(site):
            script.send(update("a", 7) + MALFORMED["packet id 0"])
            assert script.rest() == b""
            script.accept(update("b", 8))
            script.welcome()
        answers = [script.next() for _ in range(3)]
        assert [answer.packet_id for answer in answers if answer.kind == PUBACK] == [8]
        one, two = [answer for answer in answers if answer.kind == PUBLISH]
        assert [json.loads(event.payload)["seq"] for event in (one, two)] == [1, 2]

        for confirmed, repeated in (two, [one, two]), (one, [two]):
            script.send(puback(confirmed.packet_id))
            script.hang_up()
            script.accept()
            script.welcome()
            assert [script.next() for _ in repeated] == repeated
        assert "malformed packet" in site.log and "Traceback" not in site.log
